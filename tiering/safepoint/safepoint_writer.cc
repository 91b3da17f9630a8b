#include "tiering/safepoint/safepoint_writer.h"

#include <algorithm>
#include <map>
#include <set>

#include "base/log.h"
#include "tiering/disk/traffic.h"
#include "tiering/snapshot/snapshot_space.h"
#include "tiering/table/table_options.h"

namespace hotrapfs::tiering {
namespace {

std::set<std::string> FileNames(const Manifest& manifest) {
  std::set<std::string> names;
  for (const Manifest::File& file : manifest.files) names.insert(file.name);
  return names;
}

}  // namespace

Result<SnapshotInfo> SafepointWriter::TakeSnapshot(std::string_view name,
                                                   const Snapshots::AroundCut& around_cut) {
  const Traffic::For cause(Traffic::Cause::kSafepoint);
  parts_.snapshots.RemoveAbandoned();
  parts_.demoter.RefreshFreeSpace();
  RETURN_IF_ERROR(parts_.snapshots.CheckMayAdd(name));
  SnapshotInfo made;
  const auto keep = [&](SnapshotManifest manifest) -> Status {
    manifest.name = name;
    ASSIGN_OR_RETURN(made, parts_.snapshots.Add(std::move(manifest)));
    return {};
  };
  RETURN_IF_ERROR(Take({.around_cut = around_cut, .keep = keep}));
  return made;
}

Status SafepointWriter::DeleteSnapshot(std::string_view name) {
  const Traffic::For cause(Traffic::Cause::kSafepoint);
  // So that a safepoint comes by itself, should the one below fail or a crash come first.
  if (parts_.snapshots.set()->Named(name)) RETURN_IF_ERROR(parts_.changes.NoteChange());
  RETURN_IF_ERROR(parts_.database.Sync());
  RETURN_IF_ERROR(parts_.snapshots.Remove(name));
  Status freed = FreeRowsOfDeletedSnapshots();
  freed.Update(Take(Purpose()));
  return freed.In("the snapshot is deleted, but its space comes back only with a safepoint");
}

uint64_t SafepointWriter::releasable_bytes() const {
  return ReleasableBytes(*parts_.catalog.Tables(), *parts_.snapshots.set());
}

Status SafepointWriter::Take(const Purpose& purpose) {
  const Traffic::For cause(Traffic::Cause::kSafepoint);
  parts_.snapshots.RemoveAbandoned();
  // Most of the data goes first, while deletes still free space.
  RETURN_IF_ERROR(parts_.demoter.DemoteBelow(parts_.catalog.ids().next()));
  RETURN_IF_ERROR(parts_.reaper.Reap());
  Status status = CutAndWrite(purpose);
  status.Update(parts_.database.EndExport());
  parts_.snapshots.NoteSafepoint(last());
  parts_.demoter.RefreshFreeSpace();
  return status;
}

std::optional<Manifest> SafepointWriter::last() const {
  const MutexLock lock(mutex_);
  return last_;
}

Status SafepointWriter::CutAndWrite(const Purpose& purpose) {
  Catalog& catalog = parts_.catalog;
  // What was reaped before this is absent from the rows below. What is deleted later stays live.
  const Reaper::Pause pause(parts_.reaper);
  Cut cut;
  const auto make_cut = [&] { return MakeCut(cut); };
  RETURN_IF_ERROR(purpose.around_cut ? purpose.around_cut(make_cut) : make_cut());
  RETURN_IF_ERROR(parts_.demoter.DemoteBelow(catalog.ids().next()));

  // The protection must be durable before the manifest is, and NewSlowNumber syncs.
  RETURN_IF_ERROR(catalog.Apply(
      [](Catalog::Edit& edit) { edit.state().protected_below = edit.state().watermark; }));
  Manifest manifest{.store_id = parts_.label.store_id,
                    .epoch = parts_.label.epoch,
                    .time_ns = std::chrono::nanoseconds(cut.moment.time_since_epoch()).count(),
                    .watermark = catalog.state().watermark,
                    .fast_size_bytes = parts_.label.fast_size_bytes};
  ASSIGN_OR_RETURN(manifest.number, catalog.NewSlowNumber());
  RETURN_IF_ERROR(DescribeRows(cut.files, manifest));
  for (const std::string_view directory : kSafepointDirectories)
    RETURN_IF_ERROR(WriteCopy(directory, cut.files, manifest));
  {
    const MutexLock lock(mutex_);
    last_ = manifest;
  }
  copies_trusted_ = true;
  taken_.Add();

  // The safepoint stands, whatever becomes of a snapshot.
  Status kept = purpose.keep ? purpose.keep(DescribeSnapshot(cut, manifest)) : Status();
  if (const Status followed = purpose.follows_schedule ? FollowSchedule(cut, manifest) : Status();
      !followed.ok()) {
    log::Warning("cannot follow the schedule of snapshots: {}", followed.message());
  }

  RETURN_IF_ERROR(catalog.Apply([&](Catalog::Edit& edit) {
    edit.state().safepoint_time_ns = manifest.time_ns;
    edit.state().safepoint = manifest.number;
    ReleaseHeldObjects(edit, *parts_.snapshots.set());
  }));
  RETURN_IF_ERROR(parts_.changes.FinishSafepoint());
  RETURN_IF_ERROR(parts_.database.Sync());
  return kept;
}

Status SafepointWriter::MakeCut(Cut& cut) {
  const auto read_summary = [&]() -> std::optional<std::string> {
    std::string value;
    const Result<bool> found = parts_.database.Get(Family::kRows, parts_.summary_key, &value);
    return found.ok() && *found ? std::optional(value) : std::nullopt;
  };
  cut.summary = read_summary();
  cut.moment = parts_.changes.BeginSafepoint();
  ASSIGN_OR_RETURN(cut.files, parts_.database.ExportRows());
  cut.id_limit = parts_.catalog.ids().next();
  if (cut.summary != read_summary()) cut.summary.reset();  // the tables may have either
  return {};
}

SnapshotManifest SafepointWriter::DescribeSnapshot(const Cut& cut, const Manifest& manifest) const {
  SnapshotManifest snapshot{.safepoint = manifest};
  if (cut.summary) {
    snapshot.summary_key = parts_.summary_key;
    snapshot.summary_value = *cut.summary;
  }
  const auto tables = parts_.catalog.Tables();
  for (const TableRef& table : tables->slow()) snapshot.objects |= table->use.live;
  snapshot.objects = snapshot.objects.Within(0, cut.id_limit);
  snapshot.objects.Shrink();
  return snapshot;
}

Status SafepointWriter::FollowSchedule(const Cut& cut, const Manifest& manifest) {
  // Without a new snapshot none expires, so a full store keeps what it has.
  if (parts_.snapshots.ScheduleWants(cut.moment)) {
    parts_.demoter.RefreshFreeSpace();
    RETURN_IF_ERROR(parts_.snapshots.CheckMayAdd(""));
    SnapshotManifest snapshot = DescribeSnapshot(cut, manifest);
    snapshot.scheduled = true;
    RETURN_IF_ERROR(parts_.snapshots.Add(std::move(snapshot)).status());
  }
  ASSIGN_OR_RETURN(const bool expired, parts_.snapshots.Expire());
  return expired ? FreeRowsOfDeletedSnapshots() : Status();
}

Status SafepointWriter::FreeRowsOfDeletedSnapshots() {
  parts_.browser.CloseDeleted();
  for (const std::string_view directory : kSafepointDirectories) {
    RETURN_IF_ERROR(RemoveLeftovers(directory).status());
  }
  return {};
}

Status SafepointWriter::DescribeRows(const std::vector<Database::File>& files,
                                     Manifest& manifest) const {
  std::map<std::string, uint64_t> known_checksums;
  if (const std::optional<Manifest> before = last()) {
    for (const Manifest::File& file : before->files) known_checksums[file.name] = file.checksum;
  }
  manifest.database_id = Database::Id(parts_.fast);
  for (const Database::File& file : files) {
    Manifest::File& entry = manifest.files.emplace_back(file.description);
    entry.name = SafepointFileName(manifest.epoch, manifest.database_id, file.number);
    entry.checksum = known_checksums[entry.name];
    if (entry.checksum != 0) continue;
    const std::string source = PathIn(kExportDirectory, file.name);
    // A damaged table must not take the place of a sound safepoint.
    const Status sound = VerifyTableFile(parts_.fast, source);
    if (sound.code() == EBADMSG) parts_.damage.Set(sound);
    RETURN_IF_ERROR(sound.In("the metadata is damaged"));
    ASSIGN_OR_RETURN(entry.checksum, parts_.fast.Checksum(source, entry.size_bytes));
  }
  return {};
}

Status SafepointWriter::WriteCopy(std::string_view directory,
                                  const std::vector<Database::File>& files,
                                  const Manifest& manifest) {
  const Disk& slow = parts_.slow;
  const std::string manifest_path = PathIn(directory, kManifestFile);
  RETURN_IF_ERROR(slow.MakeDirectory(directory));
  // An attempt that failed may have left copies, which must not take the room of these.
  ASSIGN_OR_RETURN(const Manifest current, RemoveLeftovers(directory));
  const std::set<std::string> there = FileNames(copies_trusted_ ? current : Manifest());

  for (size_t i = 0; i < files.size(); ++i) {
    const Manifest::File& entry = manifest.files[i];
    const std::string source = PathIn(kExportDirectory, files[i].name);
    const std::string target = PathIn(directory, entry.name);
    const Result<uint64_t> size = slow.FileSize(target);
    if (!there.contains(entry.name) || !size.ok() || *size != entry.size_bytes) {
      // The source may have been damaged since its checksum was taken.
      ASSIGN_OR_RETURN(const uint64_t checksum, parts_.fast.Checksum(source, entry.size_bytes));
      if (checksum != entry.checksum) {
        Status damaged = Error(EBADMSG, "the metadata table {} has changed", files[i].name);
        parts_.damage.Set(damaged);
        return damaged;
      }
      RETURN_IF_ERROR(slow.ReplaceFrom(parts_.fast, source, target, [&](uint64_t) {
        return parts_.closing ? Status(ECANCELED) : Status();
      }));
    }
    // A compaction may have made it garbage.
    if (directory == kSafepointDirectories.back()) RETURN_IF_ERROR(parts_.fast.Remove(source));
  }
  RETURN_IF_ERROR(slow.Replace(manifest_path, EncodeManifest(manifest)));
  return RemoveUnlisted(directory, manifest);
}

Result<Manifest> SafepointWriter::RemoveLeftovers(std::string_view directory) {
  // An attempt that failed may have switched the manifest, so the disk is asked.
  Result<Manifest> current = ReadManifest(parts_.slow, directory);
  RETURN_IF_ERROR(parts_.slow.SyncEntry(PathIn(directory, kManifestFile)));
  if (!current.ok()) return Manifest();
  RETURN_IF_ERROR(RemoveUnlisted(directory, *current));
  return current;
}

// Removes the tables of earlier safepoints that no snapshot needs, and no file that has another
// kind of name.
Status SafepointWriter::RemoveUnlisted(std::string_view directory, const Manifest& manifest) {
  std::set<std::string> listed = FileNames(manifest);
  const auto snapshots = parts_.snapshots.set();
  for (const auto& [name, table] : snapshots->tables()) listed.insert(name);
  ASSIGN_OR_RETURN(const std::vector<std::string> names, parts_.slow.List(directory));
  for (const std::string& name : names) {
    if (listed.contains(name) || !IsSafepointFileName(name)) continue;
    RETURN_IF_ERROR(parts_.slow.Remove(PathIn(directory, name)));
  }
  return {};
}

}  // namespace hotrapfs::tiering
