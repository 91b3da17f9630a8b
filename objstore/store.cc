#include "objstore/store.h"

#include <unistd.h>

#include <utility>

#include "base/log.h"
#include "objstore/check/run_check.h"
#include "objstore/rows/directory.h"
#include "objstore/volume/volume.h"

namespace hotrapfs::objstore {
namespace {

// What a small file adds to the fast tier, with room for compactions that are behind.
constexpr uint64_t kMetadataBytesPerFile = 200;

Status MakeRoot(RowStore& rows) {
  ASSIGN_OR_RETURN(Edit edit, Edit::Begin(rows, tiering::Intent::kKeep));
  Inode& root = edit.Add(BlankInode(S_IFDIR | 0755, geteuid(), getegid(), edit.now()));
  root.link_count = 2;
  root.parent = root.id;
  return edit.Commit();
}

Status LoadOrMakeRoot(RowStore& rows) {
  ASSIGN_OR_RETURN(const bool has_superblock, rows.LoadSuperblock());
  Status root = rows.GetDirectory(kRootInode).status();
  if (!has_superblock && root.code() == ENOENT) {
    if (rows.engine().read_only()) {
      return Status(EROFS, "the store is still empty; mount it for writing once");
    }
    RETURN_IF_ERROR(MakeRoot(rows));
    return rows.engine().Sync();
  }
  if (has_superblock && root.code() != ENOENT && root.code() != ENOTDIR) return root;
  return Status(EBADMSG, "the store has lost its root or totals; run 'hotrapfs check --repair'");
}

Status RepairInMemory(RowStore& rows) {
  ASSIGN_OR_RETURN(const CheckReport report,
                   RunCheck(rows, {.depth = CheckDepth::kRows}, IgnoreProgress));
  if (report.faults == 0) return {};
  log::Warning("showing what survives (faults: {}, damaged files: {}); 'hotrapfs check' lists them",
               report.faults, report.damaged_file_count);
  return {};
}

}  // namespace

Result<std::unique_ptr<Store>> Store::Open(const StoreOptions& options) {
  std::unique_ptr<Store> store(new Store());
  RETURN_IF_ERROR(store->OpenVolume(options));
  return store;
}

Status Store::OpenVolume(const StoreOptions& options, LookupCounts* held) {
  ASSIGN_OR_RETURN(auto rows, RowStore::Open(options.engine));
  if (options.engine.mode == tiering::OpenMode::kSalvage) RETURN_IF_ERROR(RepairInMemory(*rows));
  RETURN_IF_ERROR(LoadOrMakeRoot(*rows));
  rows->engine().SetPreallocated(rows->superblock().preallocated_bytes);
  auto volume = std::make_unique<Volume>(std::move(rows));
  volume->snapshots.set_name(options.snapshot_directory);
  const bool writable = !volume->engine.read_only();
  ASSIGN_OR_RETURN(const IdSet orphans, writable ? volume->rows.GetOrphans() : IdSet());
  if (held != nullptr) volume->lookups.TakeFrom(*held);
  orphans.ForEach([&](uint64_t id) { volume->NoteOrphan(InodeId{id}); });
  volume->predictor.Start();
  if (writable) {
    volume->verifier.Start();
    volume->sealer.Start();
    volume->consolidator.Start();
    volume->trimmer.Start();
    volume->orphans.Start();
    volume->access_times.Start();
    volume->scrub.Start();
  }
  volume_ = std::move(volume);
  options_ = options;
  SetAccessTimes(options.record_atime, options.record_directory_atime);
  return {};
}

Store::Store() = default;

Store::~Store() {
  if (const Status status = Close(); !status.ok()) {
    log::Error("cannot close the store: {}", status.message());
  }
}

Status Store::Close() { return CloseVolume(nullptr); }

Status Store::CloseVolume(LookupCounts* held) {
  const std::unique_ptr<Volume> volume = std::move(volume_);
  if (volume == nullptr) return {};
  volume->predictor.Stop();
  volume->snapshots.Stop();
  volume->sealer.Stop();
  // First of all, since the consolidator may be waiting for the slow disk. Whatever fails here is
  // tried again below, and reported there.
  if (!volume->engine.read_only()) {
    static_cast<void>(volume->sealer.SealAll());
    static_cast<void>(volume->engine.Sync());
  }
  volume->scrub.Stop();
  volume->consolidator.Stop();
  volume->trimmer.Stop();
  volume->orphans.Stop();
  volume->access_times.Stop();

  Status status;
  if (held != nullptr) held->TakeFrom(volume->lookups);
  if (!volume->engine.read_only()) {
    if (held == nullptr) status.Update(volume->orphans.EnqueueAll());
    status.Update(volume->orphans.FreeQueued().status());
    status.Update(volume->sealer.SealAll().In("written data is lost"));
    status.Update(volume->access_times.Flush());
  }
  volume->verifier.Stop();
  // What could not be sealed holds reservations, which must not outlive the engine.
  for (const DirtyFiles::Listed& file : volume->dirty.List()) volume->dirty.Discard(file.id);
  status.Update(volume->engine.Close());
  return status;
}

Status Store::Reopen(const StoreOptions& options) {
  // Close would give up what it cannot save.
  RETURN_IF_ERROR(Flush());
  // Without that disk there would be no way back.
  if (!degraded()) RETURN_IF_ERROR(volume_->engine.CheckSlowDisk());
  StoreOptions previous = options_;
  if (!read_only()) previous.engine.mode = tiering::OpenMode::kExisting;
  // The store remembers a new size even if it then cannot shrink to it.
  if (options.engine.fast_size_bytes != previous.engine.fast_size_bytes) {
    previous.engine.fast_size_bytes = volume_->engine.stats().fast.size_bytes;
  }
  const auto held = std::make_unique<LookupCounts>();
  Status status = CloseVolume(held.get());
  if (status.ok()) status = OpenVolume(options, held.get());
  if (status.ok() || OpenVolume(previous, held.get()).ok()) return status;
  previous.engine.mode = tiering::OpenMode::kSalvage;
  RETURN_IF_ERROR(OpenVolume(previous, held.get()));
  return Error(status.code(), "{}; the store is read-only, and gives what it can still reach",
               status.message());
}

void Store::SetSafepointInterval(std::chrono::milliseconds interval) {
  options_.engine.safepoint_interval = interval;
  volume_->engine.SetSafepointInterval(interval);
}

void Store::NoteMountsChanged() { volume_->engine.NoteMountsChanged(); }

void Store::SetAccessTimes(bool record_atime, bool record_directory_atime) {
  options_.record_atime = record_atime;
  options_.record_directory_atime = record_directory_atime;
  const bool enabled = record_atime && !read_only();
  volume_->access_times.Enable(enabled && record_directory_atime, enabled);
}

std::vector<InodeId> Store::HeldInodes() const { return volume_->lookups.List(); }

Status Store::Flush() {
  if (read_only()) return {};
  RETURN_IF_ERROR(volume_->sealer.SealAll());
  return volume_->engine.Sync();
}

Status Store::TakeSafepoint() {
  if (read_only()) return Status(EROFS);
  RETURN_IF_ERROR(volume_->orphans.FreeQueued().status());
  RETURN_IF_ERROR(Flush());
  RETURN_IF_ERROR(volume_->engine.TakeSafepoint());
  // Only now, since it may take long. Its old objects are held until the safepoint after it.
  return volume_->trimmer.TrimAll() ? volume_->engine.TakeSafepoint() : Status();
}

Result<ScrubReport> Store::Scrub(Progress progress) { return volume_->scrub.Run(progress); }

StoreStats Store::stats() const {
  const Superblock totals = volume_->rows.superblock();
  return {.inodes = totals.inodes,
          .objects = totals.objects,
          .logical_bytes = totals.logical_bytes,
          .unique_bytes = totals.unique_bytes,
          .dirty_bytes = volume_->dirty.bytes(),
          .held_inodes = volume_->lookups.size(),
          .engine = volume_->engine.stats()};
}

Capacity Store::capacity() const {
  const tiering::Stats engine = volume_->engine.stats();
  const uint64_t used = engine.stored_bytes - engine.logged_bytes + engine.fast.metadata_bytes +
                        volume_->dirty.bytes() + volume_->rows.superblock().preallocated_bytes +
                        engine.snapshots.data_bytes + engine.snapshots.metadata_bytes;
  const uint64_t more_inodes =
      Excess(engine.fast.metadata_limit_bytes, engine.fast.metadata_bytes) / kMetadataBytesPerFile;
  return {.total_bytes = used + engine.slow.available_bytes,
          .available_bytes = engine.slow.available_bytes,
          .total_inodes = volume_->rows.superblock().inodes + more_inodes,
          .available_inodes = more_inodes};
}

bool Store::read_only() const { return volume_->engine.read_only(); }

}  // namespace hotrapfs::objstore
