#include "tiering/table/stored_record.h"

#include <algorithm>
#include <utility>

#include "base/units.h"

namespace hotrapfs::tiering {
namespace {

// Passing over this much takes a hard disk a tenth of a seek. Joining across wider gaps would save
// more seeks, but would fetch mostly what nobody wants.
constexpr uint64_t kWidestGapBytes = 256 * kKiB;

}  // namespace

IdSet IdsOf(std::span<const StoredRecord> records) {
  IdSet ids;
  for (const StoredRecord& record : records) ids.Add(record.id);
  return ids;
}

uint64_t TotalBytes(std::span<const StoredRecord> records) {
  uint64_t bytes = 0;
  for (const StoredRecord& record : records) bytes += record.size;
  return bytes;
}

size_t CountFitting(std::span<const StoredRecord> records, uint64_t bytes) {
  size_t count = 0;
  for (uint64_t sum = 0; count < records.size(); ++count) {
    sum += records[count].size;
    if (sum > bytes && count > 0) break;
  }
  return count;
}

void SortByPosition(std::span<StoredRecord> records) {
  std::sort(records.begin(), records.end(), [](const StoredRecord& a, const StoredRecord& b) {
    return std::pair(a.table, a.offset) < std::pair(b.table, b.offset);
  });
}

size_t CountInOneRequest(std::span<const StoredRecord> records, uint64_t most_bytes) {
  size_t count = 1;
  while (count < records.size() && records[count].table == records[0].table &&
         records[count].offset <= records[count - 1].end() + kWidestGapBytes &&
         records[count].end() - records[0].offset <= most_bytes) {
    ++count;
  }
  return count;
}

}  // namespace hotrapfs::tiering
