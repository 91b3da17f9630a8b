#pragma once

#include <array>
#include <list>
#include <optional>
#include <vector>

#include "objstore/prefetch/listing_cursor.h"

namespace hotrapfs::objstore {

// Finds out whether the cold files that are read in a directory follow its listing or its names.
// An inode does not know its name, so this has to search the directory, and it limits the time
// that it spends on searches that fail. Not thread-safe.
class OrderDetector {
 public:
  explicit OrderDetector(const RowStore& rows) : rows_(rows) {}

  // Notes a read that no stream expected. If the last three in its directory were in order, it
  // returns a cursor behind the file.
  std::optional<ListingCursor> NoteRead(const Inode& file);
  // A cursor behind the file, if that is among the first of its directory in either order.
  std::optional<ListingCursor> FindAtStart(const Inode& file, ListingCursor::Order preferred) const;

 private:
  struct Directory {
    InodeId id;
    std::vector<InodeId> files;            // the last ones read
    std::array<ListingCursor, 2> cursors;  // where the next search goes on, in each order
  };

  const RowStore& rows_;
  std::list<Directory> directories_;  // the one read last comes first
  Instant searches_paid_until_;
};

}  // namespace hotrapfs::objstore
