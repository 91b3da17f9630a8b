#include "tiering/move/adopter.h"

#include "tiering/table/table_options.h"

namespace hotrapfs::tiering {

Status Adopter::AdoptFlushed() {
  const MutexLock lock(mutex_);
  for (const Database::File& file : database_.Files(Family::kObjects)) {
    RETURN_IF_ERROR(Adopt(file));
    RETURN_IF_ERROR(database_.SyncCatalog());
    RETURN_IF_ERROR(database_.DropOldestObjectFile(file));
  }
  return {};
}

Status Adopter::FlushAndAdopt() {
  RETURN_IF_ERROR(database_.Flush(Family::kObjects));
  return AdoptFlushed();
}

Status Adopter::Adopt(const Database::File& file) {
  const std::string source = fmt::format("{}/{}", kDatabaseDirectory, file.name);
  ASSIGN_OR_RETURN(Index index, ReadIndexFromRocksDbTable(fast_, source));
  // Logged ids rise from flush to flush, so this tells an adoption that a crash cut short.
  if (index.back().id < catalog_.state().adopted_below) return {};

  NewTable table = NewTable::Describe({catalog_.NewNumber(), TableKind::kRun}, std::move(index),
                                      file.description.size_bytes);
  table.file = ProvisionalFile(fast_, TablePath(table.shape));
  RETURN_IF_ERROR(fast_.Link(source, table.file.name()));
  RETURN_IF_ERROR(fast_.SyncEntry(table.file.name()));
  const IdSet ids = table.Ids();
  const uint64_t record_bytes = table.shape.record_bytes;
  catalog_.ids().SkipTo(table.shape.limit);
  RETURN_IF_ERROR(catalog_.Apply([&](Catalog::Edit& edit) {
    edit.state().adopted_below = table.shape.limit;
    edit.Add(std::move(table), ids);
  }));
  catalog_.ids().Settle(ids, record_bytes);
  return {};
}

}  // namespace hotrapfs::tiering
