#include "tiering/database/row_cache.h"

#include <functional>

namespace hotrapfs::tiering {

Result<bool> RowCache::Get(std::string_view key, std::string* value,
                           absl::FunctionRef<Result<bool>()> read) {
  if (cache_.FindRow(key, [&](std::string_view cached) { *value = cached; })) return true;
  const uint64_t version = cache_.RowVersion(key);
  ASSIGN_OR_RETURN(const bool found, read());
  if (found) cache_.FillRow(key, *value, version);
  return found;
}

void RowCache::ReadAround(std::string_view key, Scan scan) {
  const auto place_of = [](std::string_view member) {
    return static_cast<uint8_t>(member.back()) % kGroupKeys;
  };
  std::string first(key);
  first.back() = static_cast<char>(first.back() - place_of(key));
  if (key.size() < 2 || !IsSecondMiss(first)) return;

  std::array<uint64_t, kGroupKeys> versions{};
  std::string last = first;
  for (unsigned place = 0; place < kGroupKeys; ++place) {
    last.back() = static_cast<char>(first.back() + place);
    versions[place] = cache_.RowVersion(last);
  }
  scan(first, last, [&](std::string_view member, std::string_view value) {
    if (member.size() != key.size() || member == key) return;
    cache_.FillRow(member, value, versions[place_of(member)]);
  });
}

bool RowCache::IsSecondMiss(std::string_view first_of_group) {
  const size_t hash = std::hash<std::string_view>()(first_of_group);
  const uint32_t group = static_cast<uint32_t>(hash >> 32) & ~1U;
  std::atomic<uint32_t>& recent = recent_groups_[hash % recent_groups_.size()];
  const uint32_t before = recent.load(std::memory_order_relaxed);
  if (before == (group | 1)) return false;
  recent.store(before == group ? group | 1 : group, std::memory_order_relaxed);
  return before == group;
}

void RowCache::NoteWritten(const RowChange& change) {
  if (!Covers(change.key)) return;
  change.value ? cache_.StoreRow(change.key, *change.value) : cache_.EraseRow(change.key);
}

}  // namespace hotrapfs::tiering
