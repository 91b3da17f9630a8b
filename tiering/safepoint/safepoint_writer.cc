#include "tiering/safepoint/safepoint_writer.h"

#include <algorithm>
#include <map>
#include <set>

#include "tiering/table/table_options.h"

namespace hotrapfs::tiering {
namespace {

std::set<std::string> FileNames(const Manifest& manifest) {
  std::set<std::string> names;
  for (const Manifest::File& file : manifest.files) names.insert(file.name);
  return names;
}

}  // namespace

Status SafepointWriter::Take() {
  // Most of the data goes first, while deletes still free space.
  RETURN_IF_ERROR(parts_.demoter.DemoteBelow(parts_.catalog.ids().next()));
  RETURN_IF_ERROR(parts_.reaper.Reap());
  Status status = CutAndWrite();
  status.Update(parts_.database.EndExport());
  parts_.demoter.RefreshFreeSpace();
  return status;
}

std::optional<Manifest> SafepointWriter::last() const {
  const MutexLock lock(mutex_);
  return last_;
}

Status SafepointWriter::CutAndWrite() {
  Catalog& catalog = parts_.catalog;
  // What was reaped before this is absent from the rows below. What is deleted later stays live.
  const Reaper::Pause pause(parts_.reaper);
  const WallTime moment = parts_.changes.BeginSafepoint();
  ASSIGN_OR_RETURN(const std::vector<Database::File> files, parts_.database.ExportRows());
  RETURN_IF_ERROR(parts_.demoter.DemoteBelow(catalog.ids().next()));

  // The protection must be durable before the manifest is, and NewSlowNumber syncs.
  RETURN_IF_ERROR(catalog.Apply(
      [](Catalog::Edit& edit) { edit.state().protected_below = edit.state().watermark; }));
  Manifest manifest{.store_id = parts_.label.store_id,
                    .epoch = parts_.label.epoch,
                    .time_ns = std::chrono::nanoseconds(moment.time_since_epoch()).count(),
                    .watermark = catalog.state().watermark,
                    .fast_size_bytes = parts_.label.fast_size_bytes};
  ASSIGN_OR_RETURN(manifest.number, catalog.NewSlowNumber());
  RETURN_IF_ERROR(DescribeRows(files, manifest));
  for (const std::string_view directory : kSafepointDirectories)
    RETURN_IF_ERROR(WriteCopy(directory, files, manifest));
  {
    const MutexLock lock(mutex_);
    last_ = manifest;
  }
  copies_trusted_ = true;
  taken_.Add();

  RETURN_IF_ERROR(catalog.Apply([&](Catalog::Edit& edit) {
    edit.state().safepoint = manifest.number;
    for (const TableRef& table : edit.tables().slow()) {
      if (!table->use.held.empty()) edit.Change(*table, {table->use.live, table->use.live_bytes});
    }
  }));
  RETURN_IF_ERROR(parts_.changes.FinishSafepoint());
  return parts_.database.Sync();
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
  // An attempt that failed may have left copies, which must not take the room of these. It may
  // even have switched the manifest, so the disk is asked.
  const Result<Manifest> current = ReadManifest(slow, directory);
  RETURN_IF_ERROR(slow.SyncEntry(manifest_path));
  if (current.ok()) RETURN_IF_ERROR(RemoveUnlisted(directory, *current));
  const std::set<std::string> there =
      FileNames(current.ok() && copies_trusted_ ? *current : Manifest());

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

// Removes the tables of earlier safepoints, and no file that has another kind of name.
Status SafepointWriter::RemoveUnlisted(std::string_view directory, const Manifest& manifest) {
  const std::set<std::string> listed = FileNames(manifest);
  ASSIGN_OR_RETURN(const std::vector<std::string> names, parts_.slow.List(directory));
  for (const std::string& name : names) {
    if (listed.contains(name) || !IsSafepointFileName(name)) continue;
    RETURN_IF_ERROR(parts_.slow.Remove(PathIn(directory, name)));
  }
  return {};
}

}  // namespace hotrapfs::tiering
