#include "tiering/database/row_cache.h"

namespace hotrapfs::tiering {

Result<bool> RowCache::Get(std::string_view key, std::string* value,
                           absl::FunctionRef<Result<bool>()> read) {
  if (cache_.FindRow(key, [&](std::string_view cached) { *value = cached; })) return true;
  const uint64_t version = cache_.RowVersion(key);
  ASSIGN_OR_RETURN(const bool found, read());
  if (found) cache_.FillRow(key, *value, version);
  return found;
}

void RowCache::NoteWritten(const RowChange& change) {
  if (!Covers(change.key)) return;
  change.value ? cache_.StoreRow(change.key, *change.value) : cache_.EraseRow(change.key);
}

}  // namespace hotrapfs::tiering
