#include <algorithm>
#include <map>

#include "base/log.h"
#include "base/text.h"
#include "tiering/engine.h"
#include "tiering/open/opening.h"
#include "tiering/safepoint/safepoint_writer.h"
#include "tiering/table/table_options.h"

// Engine::Recover: a new fast directory from the slow one alone.
namespace hotrapfs::tiering {
namespace {

// Counts files as they are dealt with.
class Tally {
 public:
  Tally(Progress progress, uint64_t total) : progress_(progress), total_(total) {}
  Status Next() { return progress_(done_++, total_) ? Status() : Status(ECANCELED); }

 private:
  Progress progress_;
  uint64_t total_;
  uint64_t done_ = 0;
};

// Newest first.
Result<std::vector<TableShape>> ListSlowTables(const Disk& slow) {
  ASSIGN_OR_RETURN(const std::vector<std::string> names, slow.List(kSlowTableDirectory));
  std::vector<TableShape> shapes;
  for (const std::string& name : names) {
    if (std::optional<TableShape> shape = ParseSlowTableName(name)) shapes.push_back(*shape);
  }
  std::sort(shapes.begin(), shapes.end(),
            [](const TableShape& a, const TableShape& b) { return a.number > b.number; });
  return shapes;
}

Status CopyRowsBack(Storage& storage, const Manifest& manifest, Tally& tally) {
  RETURN_IF_ERROR(storage.fast.MakeDirectory(kExportDirectory));
  for (const Manifest::File& file : manifest.files) {
    RETURN_IF_ERROR(tally.Next());
    const std::string copy = fmt::format("{}/{}", kExportDirectory, file.name);
    RETURN_IF_ERROR(storage.fast.CopyFrom(storage.slow, SafepointPath(file.name), copy,
                                          [](uint64_t) { return Status(); }));
    // One bad block should not cost the whole store.
    if (const Status sound = VerifyTableFile(storage.fast, copy); !sound.ok()) {
      log::Error("the safepoint's table {} is damaged: {}", file.name, sound.message());
    }
  }
  return {};
}

Status AddWhole(Catalog& catalog, std::vector<NewTable> tables) {
  RETURN_IF_ERROR(catalog.Apply([&](Catalog::Edit& edit) {
    for (NewTable& table : tables) {
      const IdSet ids = table.Ids();
      edit.Add(std::move(table), ids);
    }
  }));
  return catalog.Purge(Tier::kFast).status();  // frees the list that this replaced
}

// A table that was rewritten may still lie beside its successor, which has the higher number.
Status CatalogSlowTables(Storage& storage, const std::vector<TableShape>& newest_first,
                         Tally& tally) {
  // Each edit copies the list of tables, and each table waits with its whole index.
  constexpr size_t kTablesPerEdit = 64;
  std::vector<NewTable> found;
  std::map<uint64_t, uint64_t> first_by_limit;
  for (const TableShape& shape : newest_first) {
    RETURN_IF_ERROR(tally.Next());
    const auto next = first_by_limit.upper_bound(shape.first);
    if (next != first_by_limit.end() && next->second < shape.limit) continue;
    const std::string path = TablePath(shape);
    Result<Index> index = ReadIndexFromTable(storage.slow, path);
    if (index.code() == EBADMSG) {
      log::Error("{} is damaged and is set aside: {}", path, index.status().message());
      RETURN_IF_ERROR(storage.slow.Rename(path, path + ".damaged"));
      continue;
    }
    RETURN_IF_ERROR(index.status().In(fmt::format(
        "cannot read {}; if that lasts, move it out of the store and run recover again", path)));
    first_by_limit[shape.limit] = shape.first;
    ASSIGN_OR_RETURN(const uint64_t file_bytes, storage.slow.FileSize(path));
    found.push_back(NewTable::Describe(shape, *std::move(index), file_bytes));
    if (found.size() == kTablesPerEdit)
      RETURN_IF_ERROR(AddWhole(*storage.catalog, std::exchange(found, {})));
  }
  return AddWhole(*storage.catalog, std::move(found));
}

// No id or number that the slow disk has seen may be used again.
Status JumpCounters(Catalog& catalog, const Manifest& manifest,
                    const std::vector<TableShape>& tables) {
  uint64_t next_object = manifest.watermark;
  uint64_t last_number = manifest.number;
  for (const TableShape& shape : tables) {
    next_object = std::max(next_object, shape.limit);
    last_number = std::max(last_number, shape.number);
  }
  catalog.ids().SkipTo(next_object);
  catalog.SkipNumbersTo(last_number + 1);
  return catalog.Apply([&](Catalog::Edit& edit) {
    edit.state() = {.watermark = next_object,
                    .protected_below = manifest.watermark,
                    .slow_intent = last_number,
                    .safepoint = manifest.number};
  });
}

Result<Manifest> SafepointToRecover(const Disk& slow, const Label& label) {
  Result<Manifest> manifest = ReadManifest(slow);
  if (manifest.code() == ENOENT) {
    return Error(ENOENT, "{} holds no safepoint: the store never reached its first",
                 Quoted(slow.root()));
  }
  if (manifest.ok() && !label.store_id.empty() && manifest->store_id != label.store_id) {
    return Error(EINVAL, "the safepoint in {} belongs to another store", Quoted(slow.root()));
  }
  return manifest;
}

}  // namespace

Result<WallTime> Engine::Recover(const Options& given, Progress progress) {
  Options options = given;
  options.mode = OpenMode::kExisting;
  ASSIGN_OR_RETURN(const std::unique_ptr<Directories> directories, LockDirectories(options));
  ASSIGN_OR_RETURN(Label label, directories->IdentifyForRecovery());
  ASSIGN_OR_RETURN(const Manifest manifest, SafepointToRecover(directories->slow(), label));
  ASSIGN_OR_RETURN(const std::vector<TableShape> tables, ListSlowTables(directories->slow()));
  ASSIGN_OR_RETURN(label.fast_size_bytes, ChooseFastSize(options, manifest.fast_size_bytes));
  label.store_id = manifest.store_id;
  label.epoch = std::max(label.epoch, manifest.epoch) + 1;

  RETURN_IF_ERROR(directories->Begin(label));
  {
    Storage storage(options, label);
    Tally tally(progress, manifest.files.size() + tables.size());
    RETURN_IF_ERROR(CopyRowsBack(storage, manifest, tally));
    RETURN_IF_ERROR(storage.Open(manifest.files));
    RETURN_IF_ERROR(storage.fast.RemoveDirectory(kExportDirectory));
    RETURN_IF_ERROR(CatalogSlowTables(storage, tables, tally));
    RETURN_IF_ERROR(JumpCounters(*storage.catalog, manifest, tables));
    RETURN_IF_ERROR(storage.database->Sync());
    // RocksDB links imported tables without making their names durable.
    RETURN_IF_ERROR(storage.fast.SyncEntry(fmt::format("{}/CURRENT", kDatabaseDirectory)));
    RETURN_IF_ERROR(tally.Next());
  }
  RETURN_IF_ERROR(directories->Finish(label));
  return TimeOf(manifest);
}

}  // namespace hotrapfs::tiering
