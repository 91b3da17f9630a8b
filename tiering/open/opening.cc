#include "tiering/open/opening.h"

#include <rocksdb/file_system.h>

#include <algorithm>
#include <filesystem>

#include "base/log.h"
#include "base/text.h"
#include "tiering/disk/local_file_system.h"
#include "tiering/open/remedies.h"
#include "tiering/safepoint/safepoint_files.h"

namespace hotrapfs::tiering {
namespace {

// Small enough for tests in which records move all the time.
constexpr uint64_t kLeastFastSizeBytes = 16 * kMiB;

Status ReadSafepoint(OpenedStore& store, const Options& options) {
  const OpenMode mode = options.mode;
  const std::string snapshot = mode == OpenMode::kSalvage ? options.from_snapshot : "";
  Result<Manifest> manifest = ManifestToStartFrom(store.directories->slow(), snapshot);
  if (!snapshot.empty()) RETURN_IF_ERROR(manifest.status());
  if (!manifest.ok()) {
    const bool no_obstacle =
        manifest.code() == ENOENT || manifest.code() == EBADMSG || mode == OpenMode::kSalvage;
    return no_obstacle ? Status() : manifest.status();
  }
  if (!store.label.store_id.empty() && manifest->store_id != store.label.store_id) {
    return Error(EINVAL, "the safepoint in {} belongs to another store",
                 Quoted(store.directories->slow().root()));
  }
  if (store.label.fast_size_bytes == 0) store.label.fast_size_bytes = manifest->fast_size_bytes;
  store.safepoint = *std::move(manifest);
  return {};
}

Status CreateStore(const Options& options, OpenedStore& store) {
  ASSIGN_OR_RETURN(store.label.fast_size_bytes,
                   ChooseFastSize(options, store.label.fast_size_bytes));
  RETURN_IF_ERROR(store.directories->Begin(store.label));
  RETURN_IF_ERROR(Storage(options, store.label).Create());
  store.label.state = Label::State::kReady;
  RETURN_IF_ERROR(store.directories->WriteLabels(store.label));
  store.storage = std::make_unique<Storage>(options, store.label);
  return store.storage->Open();
}

Status OpenForReading(Options options, OpenedStore& store) {
  if (store.label.fast_size_bytes == 0) store.label.fast_size_bytes = kMinFastSizeBytes;
  const Directories& directories = *store.directories;
  if (!directories.has_slow()) options.slow_directory = Directories::kAbsent;
  if (!directories.has_fast()) {
    options.fast_directory = Directories::kAbsent;
    RETURN_IF_ERROR(PrepareSalvage(options, store, nullptr));
  } else {
    ASSIGN_OR_RETURN(const Diagnosis diagnosis, Diagnosis::Make(options, store, /*shrinks=*/false));
    RETURN_IF_ERROR(options.mode == OpenMode::kSalvage ? PrepareSalvage(options, store, &diagnosis)
                                                       : diagnosis.Verdict(options));
  }
  store.storage = std::make_unique<Storage>(options, store.label,
                                            store.scratch ? &store.scratch->disk() : nullptr);
  return store.storage->Open();
}

Status OpenForWriting(const Options& options, OpenedStore& store) {
  const bool repair = options.mode == OpenMode::kRepair;
  const uint64_t remembered = store.label.fast_size_bytes;
  ASSIGN_OR_RETURN(store.label.fast_size_bytes, ChooseFastSize(options, remembered));
  if (repair) RETURN_IF_ERROR(UndoOrFinishReplacement(store.directories->fast()));
  ASSIGN_OR_RETURN(Diagnosis diagnosis,
                   Diagnosis::Make(options, store, store.label.fast_size_bytes < remembered));
  RETURN_IF_ERROR(repair ? diagnosis.size_fits : diagnosis.Verdict(options));

  SetAside set_aside(store.directories->slow());
  if (repair) RETURN_IF_ERROR(RepairDatabase(options, store, diagnosis, set_aside));
  RETURN_IF_ERROR(store.directories->WriteLabels(store.label));
  store.storage = std::make_unique<Storage>(options, store.label);
  Storage& storage = *store.storage;
  RETURN_IF_ERROR(storage.Open());
  if (repair) {
    ASSIGN_OR_RETURN(const uint64_t found, AdoptStandIns(*storage.catalog, storage.slow));
    if (found > 0)
      store.report.faults.push_back(
          {fmt::format("slow tables are missing, and older ones have {} of their objects", found),
           true});
    RETURN_IF_ERROR(storage.database->Sync());
  }
  RETURN_IF_ERROR(storage.fast.RemoveDirectory(kExportDirectory));
  return ClearUnknownTables(*storage.catalog, storage.fast, storage.slow, store.label.epoch,
                            diagnosis.database.witnessed, set_aside);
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
  if (options.mode == OpenMode::kSalvage && !options.from_snapshot.empty()) {
    options.fast_directory.clear();
  }
  OpenedStore store;
  ASSIGN_OR_RETURN(store.directories, LockDirectories(options));
  ASSIGN_OR_RETURN(store.label, store.directories->Identify(options.mode));
  const bool read_only = IsReadOnly(options.mode);
  for (const std::string& line : store.directories->DescribeDamage()) {
    if (!read_only) log::Warning("{}, and is written again", line);
    store.report.faults.push_back({line, !read_only});
  }

  if (store.label.state == Label::State::kCreating) {
    RETURN_IF_ERROR(CreateStore(options, store));
  } else {
    RETURN_IF_ERROR(ReadSafepoint(store, options));
    RETURN_IF_ERROR(read_only ? OpenForReading(options, store) : OpenForWriting(options, store));
  }
  Storage& storage = *store.storage;
  store.set_aside_bytes = SetAside::TotalBytes(storage.slow);
  if (read_only) return store;

  if (store.set_aside_bytes > 0) {
    log::Warning("{} holds {} that the store does not use; delete it when you no longer need it",
                 Quoted(storage.slow.Path(kSetAsideDirectory)), FormatBytes(store.set_aside_bytes));
  }
  ASSIGN_OR_RETURN(
      const std::vector<Fault> faults,
      CheckSafepoint(storage.slow, storage.catalog->state().safepoint, SafepointCheck::kSizes));
  store.safepoint_lost =
      !faults.empty() || (store.safepoint && store.safepoint->format < kFormatVersion);
  storage.ralt = ralt::Ralt::Open({storage.fast.Path(kRaltDirectory), storage.fast.env(),
                                   storage.plan().size_bytes, &storage.clock()});
  return store;
}

}  // namespace hotrapfs::tiering
