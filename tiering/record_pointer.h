#pragma once

#include <cstdint>

namespace hotrapfs::tiering {

// Where a record lies. Tables never change and their numbers are never reused, so a pointer leads
// to its record or to no table at all.
struct RecordPointer {
  uint64_t table = 0;
  uint64_t offset = 0;
  uint32_t size = 0;
  uint16_t offset_in_block = 0;
  bool plain = false;  // not compressed, so that a part can be read by itself

  friend bool operator==(const RecordPointer&, const RecordPointer&) = default;
};

}  // namespace hotrapfs::tiering
