#include "tiering/snapshot/snapshot_keeper.h"

#include <algorithm>

#include "base/log.h"
#include "base/text.h"
#include "tiering/snapshot/snapshot_policy.h"
#include "tiering/snapshot/snapshot_space.h"

namespace hotrapfs::tiering {
namespace {

SnapshotRef AddTo(SnapshotSet& snapshots, SnapshotManifest manifest, std::string file_name,
                  bool damaged = false) {
  auto snapshot = std::make_shared<const Snapshot>(
      Snapshot{.info = {.name = std::move(manifest.name),
                        .time = WallTime(std::chrono::nanoseconds(manifest.safepoint.time_ns)),
                        .slot = manifest.slot,
                        .scheduled = manifest.scheduled,
                        .damaged = damaged},
               .file_name = std::move(file_name),
               .tables = std::move(manifest.safepoint.files),
               .summary_key = std::move(manifest.summary_key),
               .summary_value = std::move(manifest.summary_value)});
  snapshots.Add(snapshot, std::move(manifest.objects));
  return snapshot;
}

std::string FreeName(const SnapshotSet& snapshots, const std::string& wanted) {
  std::string name = wanted;
  for (int copy = 2; snapshots.Named(name); ++copy) name = fmt::format("{}-{}", wanted, copy);
  return name;
}

std::vector<SnapshotInfo> Scheduled(const SnapshotSet& snapshots) {
  std::vector<SnapshotInfo> scheduled = snapshots.list().snapshots;
  std::erase_if(scheduled, [](const SnapshotInfo& info) { return !info.scheduled; });
  return scheduled;
}

std::vector<WallTime> TimesOf(const std::vector<SnapshotInfo>& snapshots) {
  std::vector<WallTime> times;
  times.reserve(snapshots.size());
  for (const SnapshotInfo& info : snapshots) times.push_back(info.time);
  return times;
}

}  // namespace

Status SnapshotKeeper::Load() {
  const Result<std::vector<std::string>> files = ListSnapshotFiles(parts_.slow);
  if (!files.ok() && parts_.options.mode == OpenMode::kSalvage) return {};
  RETURN_IF_ERROR(files.status().In("cannot list the snapshots"));
  SnapshotSet loaded;
  for (const std::string& file : *files) {
    Result<SnapshotManifest> manifest = ReadSnapshotManifest(parts_.slow, file);
    const std::string& store = parts_.label.store_id;  // a salvage may not know it
    const bool damaged =
        !manifest.ok() || (!store.empty() && manifest->safepoint.store_id != store);
    if (damaged) {
      manifest = StandIn(file, loaded.FreeSlot(kSnapshotSlots - files->size()));
      RETURN_IF_ERROR(manifest.status());
      log::Error("neither manifest of the snapshot {} can be read; it holds space until deleted",
                 Quoted(manifest->name));
    }
    // A snapshot that could not be read at an earlier mount may have lost its name or slot since.
    manifest->name = FreeName(loaded, manifest->name);
    manifest->slot = loaded.FreeSlot(manifest->slot);
    AddTo(loaded, *std::move(manifest), file, damaged);
  }
  if (!IsReadOnly(parts_.options.mode)) {
    RETURN_IF_ERROR(ProtectObjects(loaded));
    if (const Status status = CompleteSnapshotManifests(parts_.slow); !status.ok()) {
      log::Warning("a snapshot may have only one manifest: {}", status.message());
    }
  }
  Publish(std::move(loaded));
  return {};
}

Result<SnapshotManifest> SnapshotKeeper::StandIn(std::string_view file_name, uint32_t slot) const {
  SnapshotManifest manifest{
      .name = fmt::format("damaged-{}", file_name.substr(0, file_name.find('.'))), .slot = slot};
  manifest.objects.AddRange(1, parts_.catalog.ids().next());
  std::map<std::string, uint64_t> tables;
  for (const std::string_view directory : kSafepointDirectories) {
    ASSIGN_OR_RETURN(const std::vector<std::string> names, parts_.slow.List(directory));
    for (const std::string& name : names) {
      if (!IsSafepointFileName(name)) continue;
      const Result<uint64_t> size = parts_.slow.FileSize(PathIn(directory, name));
      tables[name] = size.ok() ? *size : 0;
    }
  }
  for (const auto& [name, size] : tables) {
    manifest.safepoint.files.push_back({.name = name, .size_bytes = size});
  }
  return manifest;
}

// A catalog that was rebuilt without the last safepoint would let the reaper drop them.
Status SnapshotKeeper::ProtectObjects(const SnapshotSet& snapshots) {
  const IdSet& objects = snapshots.objects();
  if (objects.empty() || objects.back() < parts_.catalog.state().protected_below) return {};
  parts_.catalog.ids().SkipTo(objects.back() + 1);
  return parts_.catalog.Apply(
      [&](Catalog::Edit& edit) { edit.state().protected_below = objects.back() + 1; });
}

std::shared_ptr<const SnapshotSet> SnapshotKeeper::set() const {
  const MutexLock lock(mutex_);
  return set_;
}

void SnapshotKeeper::Publish(SnapshotSet next) {
  next.set_changed(
      std::max(parts_.options.clock->WallNow(), set()->list().changed + WallTime::duration(1)));
  auto published = std::make_shared<const SnapshotSet>(std::move(next));
  const MutexLock lock(mutex_);
  set_.swap(published);
}

Status SnapshotKeeper::CheckMayAdd(std::string_view name) const {
  const auto snapshots = set();
  if (!name.empty()) RETURN_IF_ERROR(CheckSnapshotName(name));
  if (snapshots->Named(name)) return Error(EEXIST, "a snapshot is named {} already", Quoted(name));
  if (snapshots->snapshots().size() >= kMaxSnapshots) {
    return Error(EMLINK, "a store can have {} snapshots; delete some", kMaxSnapshots);
  }
  // The room for the next safepoint must stay, or nothing could be deleted.
  const SpaceOutlook outlook = parts_.ledger.outlook();
  const uint64_t needed_bytes = Excess(outlook.use().row_bytes * kSafepointDirectories.size(),
                                       outlook.use().snapshot_row_bytes);
  if (outlook.slow_room() >= static_cast<int64_t>(needed_bytes)) return {};
  return Error(ENOSPC, "the slow disk is too full for a snapshot; delete files or snapshots");
}

Result<SnapshotInfo> SnapshotKeeper::Add(SnapshotManifest manifest) {
  SnapshotSet next = *set();
  if (manifest.name.empty()) {
    const WallTime moment(std::chrono::nanoseconds(manifest.safepoint.time_ns));
    manifest.name = FreeName(next, fmt::format("{}{}", manifest.scheduled ? kScheduledPrefix : "",
                                               NameOfMoment(moment)));
  }
  manifest.slot = next.FreeSlot(manifest.safepoint.number);
  const SnapshotRef snapshot = AddTo(next, manifest, SnapshotFileName(manifest.safepoint));
  Publish(std::move(next));
  const Status written = WriteSnapshotManifest(parts_.slow, manifest);
  if (written.ok()) return snapshot->info;
  abandoned_.push_back(snapshot);
  RemoveAbandoned();
  return written;
}

void SnapshotKeeper::RemoveAbandoned() {
  std::erase_if(abandoned_, [&](const SnapshotRef& snapshot) {
    return set()->Named(snapshot->info.name) != snapshot || Remove(snapshot->info.name).ok();
  });
}

Status SnapshotKeeper::Remove(std::string_view name) {
  SnapshotSet next = *set();
  const SnapshotRef snapshot = next.Named(name);
  if (!snapshot) return Error(ENOENT, "no snapshot is named {}", Quoted(name));
  RETURN_IF_ERROR(RemoveSnapshotManifest(parts_.slow, snapshot->file_name));
  next.Remove(*snapshot);
  Publish(std::move(next));
  return {};
}

bool SnapshotKeeper::ScheduleWants(WallTime moment) const {
  std::vector<WallTime> times = TimesOf(Scheduled(*set()));
  times.push_back(moment);
  return KeptBySchedule(parts_.options.snapshot_schedule, times).back();
}

Result<bool> SnapshotKeeper::Expire() {
  // Leaving the option out must not delete what an earlier mount made.
  if (parts_.options.snapshot_schedule.total() == 0) return false;
  const std::vector<SnapshotInfo> scheduled = Scheduled(*set());
  const std::vector<bool> kept =
      KeptBySchedule(parts_.options.snapshot_schedule, TimesOf(scheduled));
  for (size_t i = 0; i < scheduled.size(); ++i) {
    if (!kept[i]) RETURN_IF_ERROR(Remove(scheduled[i].name));
  }
  return std::find(kept.begin(), kept.end(), false) != kept.end();
}

void SnapshotKeeper::NoteSafepoint(const std::optional<Manifest>& safepoint) {
  const uint64_t bytes = RowBytesOf(*set(), safepoint).shared;
  parts_.ledger.Update([&](SpaceUse& use) { use.snapshot_row_bytes = bytes; });
}

}  // namespace hotrapfs::tiering
