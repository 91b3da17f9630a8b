#include "tiering/move/record_sorter.h"

#include <absl/container/flat_hash_map.h>

#include <algorithm>

namespace hotrapfs::tiering {

Result<std::vector<StoredRecord>> RecordSorter::Sort(const std::vector<Source>& sources) const {
  std::vector<StoredRecord> records;
  IdSet ids;
  for (const Source& source : sources) {
    RETURN_IF_ERROR(source.table->file->AppendRecords(source.ids - ids, records));
    ids |= source.ids;
  }
  if (find_keys_ == nullptr) return records;

  const auto scan = [&](std::string_view first, std::string_view limit, Database::Visitor visit) {
    return database_.Scan(Family::kRows, first, limit, visit).status();
  };
  absl::flat_hash_map<uint64_t, uint32_t> positions(records.size());
  for (uint32_t i = 0; i < records.size(); ++i) positions[records[i].id] = i;
  IdSet keyed;
  find_keys_(scan, ids, [&](uint64_t id, const SortKey& key) {
    if (const auto position = positions.find(id); position != positions.end()) {
      records[position->second].key = key;
      keyed.Add(id);
    }
  });
  for (size_t i = 1; i < records.size(); ++i) {
    if (!keyed.Contains(records[i].id)) records[i].key = records[i - 1].key;
  }
  std::stable_sort(records.begin(), records.end(),
                   [](const StoredRecord& a, const StoredRecord& b) { return a.key < b.key; });
  return records;
}

}  // namespace hotrapfs::tiering
