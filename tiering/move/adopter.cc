#include "tiering/move/adopter.h"

#include "tiering/table/table_options.h"

namespace hotrapfs::tiering {

Status Adopter::AdoptFlushed() {
  const std::lock_guard lock(mutex_);
  for (const Database::File& file : tree_.database->Files(Family::kObjects)) {
    RETURN_IF_ERROR(Adopt(file));
    RETURN_IF_ERROR(tree_.database->SyncCatalog());
    RETURN_IF_ERROR(tree_.database->DropOldestObjectFile(file));
  }
  return {};
}

Status Adopter::FlushAndAdopt() {
  RETURN_IF_ERROR(tree_.database->Flush(Family::kObjects));
  return AdoptFlushed();
}

Status Adopter::Adopt(const Database::File& file) {
  Catalog& catalog = *tree_.catalog;
  const std::string source = fmt::format("{}/{}", kDatabaseDirectory, file.name);
  ASSIGN_OR_RETURN(Index index, ReadIndexFromTable(tree_.fast, source));
  // Logged ids rise from flush to flush, so this tells an adoption that a crash cut short.
  if (index.back().id < catalog.state().adopted_below) return {};

  NewTable table = NewTable::Describe({catalog.NewNumber(), TableKind::kRun}, std::move(index),
                                      file.description.size_bytes);
  table.file = ProvisionalFile(tree_.fast, TablePath(table.shape));
  RETURN_IF_ERROR(tree_.fast.Link(source, table.file.name()));
  RETURN_IF_ERROR(tree_.fast.SyncEntry(table.file.name()));
  const IdSet ids = table.Ids();
  catalog.ids().SkipTo(table.shape.limit);
  RETURN_IF_ERROR(catalog.Apply([&](Catalog::Edit& edit) {
    edit.state().adopted_below = table.shape.limit;
    edit.Add(std::move(table), ids);
  }));
  catalog.ids().Settle(ids);
  return {};
}

}  // namespace hotrapfs::tiering
