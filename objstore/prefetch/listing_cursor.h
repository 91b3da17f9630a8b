#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "objstore/rows/row_store.h"

namespace hotrapfs::objstore {

// A place in a directory, in one of the two orders in which programs go through its files.
class ListingCursor {
 public:
  enum class Order {
    kListing,  // as readdir gives them: tar, find, cp
    kName,     // rsync, git, a shell's globs
  };

  ListingCursor(InodeId directory, Order order) : directory_(directory), order_(order) {}

  // Visits the regular files from here on until `visit` returns false, and moves past those that it
  // has seen. A directory that cannot be read ends here.
  void Advance(const RowStore& rows, absl::FunctionRef<bool(InodeId)> visit);

  // Looks at up to `most` files for `files`, which must come in this order and close together. If
  // they do, it stops behind the last one. Either way, `*seen` grows by the number it looked at.
  bool Seek(const RowStore& rows, std::span<const InodeId> files, size_t most, size_t* seen);

  InodeId directory() const { return directory_; }
  Order order() const { return order_; }
  bool at_end() const { return at_end_; }

 private:
  InodeId directory_;
  Order order_;
  uint64_t next_cookie_ = 0;
  std::string next_name_;
  bool at_end_ = false;
};

}  // namespace hotrapfs::objstore
