#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "objstore/rows/row_store.h"

namespace hotrapfs::objstore {

// How to replace a partly dead object by one of its live bytes alone, for every chunk that uses it.
struct TrimPlan {
  // Nothing if the object is gone or not worth trimming, or has uses that are not listed as
  // partial.
  static Result<std::optional<TrimPlan>> For(const RowStore& rows, ObjectId id);

  uint32_t live_bytes() const;
  // The new object, from the old.
  std::string Pack(std::string_view old_bytes) const;
  // Gives `after` the new object wherever `before` has the old one.
  void Repoint(const ChunkMap& before, ObjectRef trimmed, ChunkMap& after) const;

  friend bool operator==(const TrimPlan& a, const TrimPlan& b) {
    return a.object == b.object && a.pinned == b.pinned && a.users == b.users &&
           a.live.all() == b.live.all();
  }

  ObjectId object{};
  Digest digest{};
  uint32_t size_bytes = 0;
  bool pinned = false;
  std::vector<ChunkName> users;
  ByteRanges live;  // in the old object
};

}  // namespace hotrapfs::objstore
