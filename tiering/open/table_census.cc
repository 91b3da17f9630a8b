#include "tiering/open/table_census.h"

#include <algorithm>
#include <map>

#include "base/log.h"
#include "base/text.h"
#include "tiering/table/table_reader.h"

namespace hotrapfs::tiering {
namespace {

std::string_view DirectoryOf(Tier tier) {
  return tier == Tier::kSlow ? kSlowTableDirectory : kFastTableDirectory;
}

Result<FoundTable> Describe(const Disk& disk, const TableShape& shape) {
  const std::string path = TablePath(shape);
  Result<FoundTable> found = DescribeTableFile(disk, path, shape);
  RETURN_IF_ERROR(found.status().In(
      fmt::format("cannot read {}; if that lasts, move it out of the store and try again", path)));
  return found;
}

// Edits of the catalog leave lists of tables behind, which only a purge frees.
Status ApplyAndFree(Catalog& catalog, absl::FunctionRef<void(Catalog::Edit&)> change) {
  RETURN_IF_ERROR(catalog.Apply(change));
  return catalog.Purge(Tier::kFast).status();
}

Status ClearUnknownFastTables(Catalog& catalog, const Disk& fast, bool catalog_trusted,
                              SetAside& set_aside) {
  ASSIGN_OR_RETURN(const TableCensus census, TableCensus::Take(catalog, fast, Tier::kFast));
  for (const TableShape& shape : census.unknown) {
    if (!catalog_trusted) {
      // Rows may refer to its objects, whose ids must then never be used again.
      ASSIGN_OR_RETURN(const FoundTable found, Describe(fast, shape));
      catalog.ids().SkipTo(found.table.shape.limit);
      RETURN_IF_ERROR(catalog.Apply([](Catalog::Edit&) {}));
      RETURN_IF_ERROR(set_aside.Copy(fast, TablePath(shape)));
    }
    RETURN_IF_ERROR(fast.Remove(TablePath(shape)));
  }
  if (census.missing.empty()) return {};
  return catalog.Apply([&](Catalog::Edit& edit) {
    for (const TableRef& table : census.missing) {
      if (!edit.tables().IsBacked(*table)) continue;
      log::Warning("the fast table {} is missing; the slow disk has its objects",
                   TablePath(table->shape()));
      edit.Drop(*table);
    }
  });
}

}  // namespace

Result<std::vector<TableShape>> ListTableFiles(const Disk& disk, Tier tier) {
  ASSIGN_OR_RETURN(const std::vector<std::string> names, disk.List(DirectoryOf(tier)));
  std::vector<TableShape> shapes;
  for (const std::string& name : names) {
    const auto shape = tier == Tier::kSlow ? ParseSlowTableName(name) : ParseFastTableName(name);
    if (shape) shapes.push_back(*shape);
  }
  std::sort(shapes.begin(), shapes.end(), [](const TableShape& a, const TableShape& b) {
    return std::tie(a.epoch, a.number) > std::tie(b.epoch, b.number);
  });
  return shapes;
}

Result<TableCensus> TableCensus::Take(const Catalog& catalog, const Disk& disk, Tier tier) {
  const auto tables = catalog.Tables();
  std::map<std::string, TableRef> unseen;
  for (const TableRef& table : tier == Tier::kSlow ? tables->slow() : tables->Fast())
    unseen[TablePath(table->shape())] = table;
  TableCensus census;
  ASSIGN_OR_RETURN(const std::vector<TableShape> files, ListTableFiles(disk, tier));
  for (const TableShape& file : files) {
    census.highest_number = std::max(census.highest_number, file.number);
    if (unseen.erase(TablePath(file)) == 0) census.unknown.push_back(file);
  }
  for (const auto& [path, table] : unseen) census.missing.push_back(table);
  return census;
}

Status AdoptWholeTables(Catalog& catalog, const Disk& disk, const std::vector<TableShape>& files,
                        std::vector<Fault>& faults, absl::FunctionRef<Status()> on_each) {
  // Each edit copies the list of tables, and each table waits with its whole index.
  constexpr size_t kTablesPerEdit = 64;
  std::vector<std::pair<NewTable, IdSet>> waiting;
  const auto add_waiting = [&] {
    return ApplyAndFree(catalog, [&](Catalog::Edit& edit) {
      for (auto& [table, live] : std::exchange(waiting, {})) edit.Add(std::move(table), live);
    });
  };
  IdSet taken;
  IdSet numbers;
  for (const TableShape& shape : files) {
    RETURN_IF_ERROR(on_each());
    // A superseded writer may have used the same number in an earlier epoch.
    if (numbers.Contains(shape.number)) continue;
    numbers.Add(shape.number);
    ASSIGN_OR_RETURN(FoundTable found, Describe(disk, shape));
    // A crash leaves fast tables without an end, but never slow ones.
    if (found.damaged && shape.kind == TableKind::kSlow) {
      faults.push_back({fmt::format("the index of {} is damaged; a scan found {} objects",
                                    TablePath(shape), found.table.index.size())});
    }
    IdSet live = found.table.Ids() - taken;
    if (live.empty() && shape.kind != TableKind::kSlow) continue;
    taken |= live;
    waiting.emplace_back(std::move(found.table), std::move(live));
    if (waiting.size() == kTablesPerEdit) RETURN_IF_ERROR(add_waiting());
  }
  return add_waiting();
}

Result<uint64_t> AdoptStandIns(Catalog& catalog, const Disk& slow) {
  ASSIGN_OR_RETURN(const TableCensus census, TableCensus::Take(catalog, slow, Tier::kSlow));
  if (census.missing.empty()) return 0;
  uint64_t adopted = 0;
  for (const TableShape& shape : census.unknown) {
    ASSIGN_OR_RETURN(FoundTable found, Describe(slow, shape));
    const IdSet ids = found.table.Ids();
    RETURN_IF_ERROR(ApplyAndFree(catalog, [&](Catalog::Edit& edit) {
      if (edit.Current(shape)) return;  // another table has its number
      TableUse gained;
      for (const TableRef& missing : census.missing) {
        const TableRef table = edit.Current(missing->shape());
        if (!table || ids.CountCommon(table->use.live | table->use.held) == 0) continue;
        gained.live |= table->use.live & ids;
        gained.held |= table->use.held & ids;
        TableUse rest{.live = table->use.live - ids, .held = table->use.held - ids};
        rest.live_bytes = table->file->RecordBytes(rest.live);
        rest.held_bytes = table->file->RecordBytes(rest.held);
        edit.Change(*table, std::move(rest));
      }
      if (gained.live.empty() && gained.held.empty()) return;
      adopted += gained.live.size();
      edit.Add(std::move(found.table), gained.live, gained.held);
    }));
  }
  return adopted;
}

Status ClearUnknownTables(Catalog& catalog, const Disk& fast, const Disk& slow, uint64_t epoch,
                          bool catalog_trusted, SetAside& set_aside) {
  RETURN_IF_ERROR(ClearUnknownFastTables(catalog, fast, catalog_trusted, set_aside));

  ASSIGN_OR_RETURN(const TableCensus census, TableCensus::Take(catalog, slow, Tier::kSlow));
  ASSIGN_OR_RETURN(const IdSet dropped, catalog.DroppedSlowTables());
  const auto was_being_written = [&](const TableShape& shape) {
    return shape.epoch == epoch && shape.number == catalog.state().slow_intent;
  };
  for (const TableShape& shape : census.unknown) {
    if (dropped.Contains(shape.number) || (catalog_trusted && was_being_written(shape))) {
      RETURN_IF_ERROR(slow.Remove(TablePath(shape)));
    } else {
      RETURN_IF_ERROR(set_aside.Move(TablePath(shape)));
      log::Warning("the slow table {} is not in the catalog, and is now in {}", TablePath(shape),
                   Quoted(set_aside.path()));
    }
  }
  ASSIGN_OR_RETURN(const std::vector<std::string> names, slow.List(kSlowTableDirectory));
  for (const std::string_view name : names) {
    // What it was to hold is still where it was being copied from.
    if (name.ends_with(kTemporarySuffix) &&
        ParseSlowTableName(name.substr(0, name.size() - kTemporarySuffix.size()))) {
      RETURN_IF_ERROR(slow.Remove(PathIn(kSlowTableDirectory, name)));
    }
  }
  if (!dropped.empty()) RETURN_IF_ERROR(slow.SyncEntry(PathIn(kSlowTableDirectory, "")));
  return catalog.NoteSlowTablesRemoved(dropped);
}

}  // namespace hotrapfs::tiering
