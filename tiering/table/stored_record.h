#pragma once

#include <cstdint>
#include <span>

#include "base/id_set.h"
#include "tiering/sort_key.h"

namespace hotrapfs::tiering {

// One object's record, and where it lies.
struct StoredRecord {
  uint64_t end() const { return offset + size; }

  uint64_t id = 0;
  uint64_t table = 0;
  uint64_t offset = 0;
  uint32_t size = 0;
  SortKey key;  // only while it is being sorted
};

IdSet IdsOf(std::span<const StoredRecord> records);
uint64_t TotalBytes(std::span<const StoredRecord> records);
// How many of the first records fit in `bytes`, and at least one if there is any.
size_t CountFitting(std::span<const StoredRecord> records, uint64_t bytes);

// By table, then by offset.
void SortByPosition(std::span<StoredRecord> records);
// How many of the first records, which are sorted by position, a reader should fetch with one
// request of at most `most_bytes`.
size_t CountInOneRequest(std::span<const StoredRecord> records, uint64_t most_bytes);

}  // namespace hotrapfs::tiering
