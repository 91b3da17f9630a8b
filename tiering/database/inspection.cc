#include "tiering/database/inspection.h"

#include <rocksdb/db.h>

#include <algorithm>

#include "base/text.h"
#include "tiering/database/silent_logger.h"
#include "tiering/disk/rocks_status.h"
#include "tiering/table/table_options.h"

namespace hotrapfs::tiering {
namespace {

// Has RocksDB read its MANIFEST, and as little else as it can.
Result<std::vector<DatabaseInspection::Table>> ListTables(const Disk& fast) {
  rocksdb::DBOptions options;
  options.env = fast.env();
  options.info_log = std::make_shared<SilentLogger>();
  options.wal_dir = fast.root();  // which has no logs
  options.paranoid_checks = false;
  options.skip_stats_update_on_db_open = true;
  options.max_open_files = 20;
  options.max_file_opening_threads = 1;
  std::vector<rocksdb::ColumnFamilyDescriptor> families;
  families.reserve(kFamilyNames.size());
  for (const std::string_view name : kFamilyNames)
    families.emplace_back(std::string(name), rocksdb::ColumnFamilyOptions());

  std::vector<rocksdb::ColumnFamilyHandle*> handles;
  rocksdb::DB* opened = nullptr;
  RETURN_IF_ERROR(FromRocks(rocksdb::DB::OpenForReadOnly(options, fast.Path(kDatabaseDirectory),
                                                         families, &handles, &opened)));
  const std::unique_ptr<rocksdb::DB> db(opened);
  std::vector<DatabaseInspection::Table> tables;
  for (size_t family = 0; family < handles.size(); ++family) {
    rocksdb::ColumnFamilyMetaData levels;
    db->GetColumnFamilyMetaData(handles[family], &levels);
    db->DestroyColumnFamilyHandle(handles[family]).PermitUncheckedError();
    for (const rocksdb::LevelMetaData& level : levels.levels) {
      for (const rocksdb::SstFileMetaData& file : level.files) {
        tables.push_back({PathIn(kDatabaseDirectory, file.relative_filename),
                          static_cast<Family>(family), file.size, file.smallestkey,
                          file.largestkey});
      }
    }
  }
  std::sort(tables.begin(), tables.end(),
            [](const auto& a, const auto& b) { return FileNumber(a.path) > FileNumber(b.path); });
  return tables;
}

}  // namespace

std::vector<std::string> DatabaseInspection::Describe() const {
  std::vector<std::string> lines;
  lines.reserve(shortfalls.size());
  for (const SyncWitness::Shortfall& file : shortfalls) {
    lines.push_back(fmt::format("{}, which holds changes that were synced, is {}",
                                PathIn(kDatabaseDirectory, Escaped(file.name)),
                                file.missing_or_cut ? "missing or cut short" : "damaged"));
  }
  if (!manifest.ok())
    lines.push_back(
        fmt::format("the list of the metadata's tables cannot be read ({})", manifest.message()));
  for (const Table& table : tables) {
    if (table.damaged)
      lines.push_back(fmt::format("the metadata table {} is {}", table.path,
                                  table.missing ? "missing" : "damaged"));
  }
  return lines;
}

Result<DatabaseInspection> InspectDatabase(const Disk& fast, const Label& label,
                                           uint64_t verify_bytes) {
  DatabaseInspection found;
  // Format 1 keeps no note. One that is there is from a migration that did not take place.
  if (label.format > 1) {
    Result<std::vector<SyncWitness::Shortfall>> shortfalls = SyncWitness::Verify(fast);
    found.witnessed = shortfalls.ok();
    if (shortfalls.ok()) found.shortfalls = *std::move(shortfalls);
  }
  for (const SyncWitness::Shortfall& file : found.shortfalls) {
    if (!file.name.ends_with(".log")) return found;  // the MANIFEST would give an old list
  }

  Result<std::vector<DatabaseInspection::Table>> tables = ListTables(fast);
  found.manifest = tables.status();
  if (tables.ok()) found.tables = *std::move(tables);
  for (DatabaseInspection::Table& table : found.tables) {
    const Result<uint64_t> size = fast.FileSize(table.path);
    table.missing = size.code() == ENOENT;
    if (!table.missing) RETURN_IF_ERROR(size.status());
    table.damaged = table.missing || *size != table.size_bytes ||
                    (verify_bytes > 0 && !VerifyTableFile(fast, table.path).ok());
    verify_bytes = Excess(verify_bytes, table.size_bytes);
  }
  return found;
}

}  // namespace hotrapfs::tiering
