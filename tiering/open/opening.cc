#include "tiering/open/opening.h"

#include <rocksdb/file_system.h>

#include <algorithm>
#include <filesystem>
#include <set>

#include "base/text.h"
#include "tiering/disk/local_file_system.h"
#include "tiering/safepoint/safepoint_writer.h"
#include "tiering/table/table_options.h"

namespace hotrapfs::tiering {
namespace {

// Small enough for tests in which records move all the time.
constexpr uint64_t kLeastFastSizeBytes = 16 * kMiB;

std::set<std::string> TablePaths(const std::vector<TableRef>& tables) {
  std::set<std::string> paths;
  for (const TableRef& table : tables) paths.insert(TablePath(table->shape()));
  return paths;
}

// Refuses a fast directory that the slow one has left behind, and a slow one that lacks tables.
Status CheckInStep(const Storage& storage, OpenMode mode,
                   const std::optional<Manifest>& safepoint) {
  std::set<std::string> missing = TablePaths(storage.catalog->Snapshot()->slow());
  uint64_t newest = safepoint ? safepoint->number : 0;
  ASSIGN_OR_RETURN(const std::vector<std::string> names, storage.slow.List(kSlowTableDirectory));
  for (const std::string& name : names) {
    if (const std::optional<TableShape> shape = ParseSlowTableName(name)) {
      newest = std::max(newest, shape->number);
      missing.erase(TablePath(*shape));
    }
  }
  if (newest > storage.catalog->state().slow_intent) {
    return Error(
        ESTALE,
        "the fast directory {} is older than the slow one, which has been written to since; "
        "use the current fast directory, or run `hotrapfs recover` into an empty one",
        Quoted(storage.fast.root()));
  }
  if (missing.empty() || mode == OpenMode::kRepair || IsReadOnly(mode)) return {};
  return Error(ESTALE,
               "the slow directory {} lacks {} of its tables, such as {}: it is an older copy, or "
               "files were lost; `hotrapfs check --repair` accepts the loss",
               Quoted(storage.slow.root()), missing.size(), *missing.begin());
}

Status CheckSmallerSizeFits(Storage& storage) {
  const SpaceOutlook outlook = storage.ledger.outlook();
  if (outlook.metadata_full()) {
    return Error(ENOSPC, "fast_size={} has room for {} of metadata, and the store has {}",
                 FormatBytes(storage.plan().size_bytes),
                 FormatBytes(storage.plan().metadata_limit_bytes()),
                 FormatBytes(outlook.use().row_bytes));
  }
  if (outlook.use().pinned_bytes > outlook.pin_limit()) {
    return Error(ENOSPC, "fast_size={} has room for {} of pinned data, and {} is pinned",
                 FormatBytes(storage.plan().size_bytes), FormatBytes(outlook.pin_limit()),
                 FormatBytes(outlook.use().pinned_bytes));
  }
  return {};
}

// Opening RocksDB for writing changes its files, so an existing store is looked at first.
Status Preflight(Options options, const Label& label, bool shrinks,
                 const std::optional<Manifest>& safepoint) {
  const OpenMode mode = std::exchange(options.mode, OpenMode::kReadOnly);
  options.cache = {.size_bytes = 8 * kMiB, .policy = CachePolicy::kBlock};
  Storage storage(std::move(options), label);
  RETURN_IF_ERROR(shrinks ? storage.Open() : storage.OpenCatalogOnly());
  RETURN_IF_ERROR(CheckInStep(storage, mode, safepoint));
  return shrinks ? CheckSmallerSizeFits(storage) : Status();
}

// The safepoint's tables are exact copies of the database's, so they can stand in for damaged ones.
Status RestoreRowTables(OpenedStore& store, const Label& label) {
  const Disk& fast = store.directories->fast();
  const Disk& slow = store.directories->slow();
  ASSIGN_OR_RETURN(const std::vector<std::string> names, fast.List(kDatabaseDirectory));
  for (const std::string& name : names) {
    const std::string path = fmt::format("{}/{}", kDatabaseDirectory, name);
    if (!name.ends_with(".sst") || VerifyTableFile(fast, path).code() != EBADMSG) continue;
    const std::string copy =
        SafepointPath(SafepointFileName(label.epoch, std::strtoull(name.c_str(), nullptr, 10)));
    if (!VerifyTableFile(slow, copy).ok()) continue;
    const std::string temporary = fmt::format("{}{}", path, kTemporarySuffix);
    RETURN_IF_ERROR(fast.CopyFrom(slow, copy, temporary, [](uint64_t) { return Status(); }));
    RETURN_IF_ERROR(fast.Rename(temporary, path));
    store.report.faults.push_back({fmt::format("the metadata table {} is damaged", path), true});
  }
  return {};
}

// Removes tables that a crash caught before their commit, or after their drop.
Status RemoveLeftovers(Storage& storage) {
  const auto tables = storage.catalog->Snapshot();
  const auto remove_unknown = [](const Disk& disk, std::string_view directory,
                                 const std::set<std::string>& known) -> Status {
    ASSIGN_OR_RETURN(const std::vector<std::string> names, disk.List(directory));
    for (const std::string& name : names) {
      const std::string path = fmt::format("{}/{}", directory, name);
      const bool ours = name.ends_with(".sst") || name.ends_with(kTemporarySuffix);
      if (ours && !known.contains(path)) RETURN_IF_ERROR(disk.Remove(path));
    }
    return {};
  };
  RETURN_IF_ERROR(storage.fast.RemoveDirectory(kExportDirectory));
  RETURN_IF_ERROR(remove_unknown(storage.fast, kFastTableDirectory, TablePaths(tables->Fast())));
  return remove_unknown(storage.slow, kSlowTableDirectory, TablePaths(tables->slow()));
}

Status ReadSafepoint(OpenedStore& store) {
  Result<Manifest> manifest = ReadManifest(store.directories->slow());
  if (manifest.ok()) store.safepoint = std::move(*manifest);
  return manifest.code() == ENOENT || manifest.code() == EBADMSG ? Status() : manifest.status();
}

}  // namespace

Result<std::unique_ptr<Directories>> LockDirectories(Options& options) {
  if (!options.file_system) options.file_system = LocalFileSystem();
  ASSIGN_OR_RETURN(std::unique_ptr<Directories> directories, Directories::Lock(options));
  options.fast_directory = directories->fast().root();
  options.slow_directory = directories->slow().root();
  return directories;
}

Result<uint64_t> ChooseFastSize(const Options& options, uint64_t remembered) {
  std::error_code error;
  const std::filesystem::space_info disk = std::filesystem::space(options.fast_directory, error);
  if (error) return Status(error.value()).In(Quoted(options.fast_directory));
  if (const std::optional<uint64_t> asked = options.fast_size_bytes) {
    if (*asked < kLeastFastSizeBytes) {
      return Error(EINVAL, "fast_size must be at least {}", FormatBytes(kMinFastSizeBytes));
    }
    if (*asked > disk.capacity && disk.capacity > 0) {
      return Error(ENOSPC, "fast_size={} is more than the whole fast disk, which has {}",
                   FormatBytes(*asked), FormatBytes(disk.capacity));
    }
    return *asked;
  }
  if (remembered > 0 && remembered <= disk.capacity) return remembered;
  if (disk.available < kMinFastSizeBytes) {
    return Error(ENOSPC, "the fast disk has {} free, and a store needs {}",
                 FormatBytes(disk.available), FormatBytes(kMinFastSizeBytes));
  }
  return std::max(kMinFastSizeBytes, RoundDown(disk.available / 5 * 4, kMiB));
}

Result<OpenedStore> OpenStore(Options options) {
  OpenedStore store;
  ASSIGN_OR_RETURN(store.directories, LockDirectories(options));
  ASSIGN_OR_RETURN(Label label, store.directories->Identify(options.mode));
  const bool read_only = IsReadOnly(options.mode);
  const uint64_t remembered = label.fast_size_bytes;
  if (!read_only) {
    ASSIGN_OR_RETURN(label.fast_size_bytes, ChooseFastSize(options, remembered));
  }
  if (store.directories->label_damaged())
    store.report.faults.push_back({"a label is damaged", true});

  if (label.state == Label::State::kCreating) {
    RETURN_IF_ERROR(store.directories->Begin(label));
  } else {
    RETURN_IF_ERROR(ReadSafepoint(store));
    if (options.mode == OpenMode::kRepair) RETURN_IF_ERROR(RestoreRowTables(store, label));
    RETURN_IF_ERROR(Preflight(options, label, label.fast_size_bytes < remembered, store.safepoint));
  }
  store.storage = std::make_unique<Storage>(std::move(options), label);
  RETURN_IF_ERROR(store.storage->Open());
  store.safepoint_lost =
      (store.safepoint ? store.safepoint->number : 0) < store.storage->catalog->state().safepoint;
  if (read_only) return store;
  RETURN_IF_ERROR(store.directories->Finish(label));
  Storage& storage = *store.storage;
  RETURN_IF_ERROR(RemoveLeftovers(storage));
  storage.ralt = ralt::Ralt::Open({storage.fast.Path(kRaltDirectory), storage.fast.env(),
                                   storage.plan().size_bytes, &storage.clock()});
  return store;
}

}  // namespace hotrapfs::tiering
