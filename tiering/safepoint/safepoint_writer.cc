#include "tiering/safepoint/safepoint_writer.h"

#include <algorithm>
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

Result<Manifest> ReadManifest(const Disk& slow) {
  ASSIGN_OR_RETURN(const std::vector<std::string> names, slow.List(kSafepointDirectory));
  if (std::none_of(names.begin(), names.end(),
                   [](const std::string& name) { return SafepointPath(name) == kManifestFile; })) {
    return Status(ENOENT);
  }
  ASSIGN_OR_RETURN(const std::string bytes, slow.ReadWhole(kManifestFile));
  return DecodeManifest(bytes);
}

std::string SafepointPath(std::string_view file_name) {
  return fmt::format("{}/{}", kSafepointDirectory, file_name);
}

WallTime TimeOf(const Manifest& manifest) {
  return WallTime(std::chrono::nanoseconds(manifest.time_ns));
}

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
  RETURN_IF_ERROR(CopyRows(files, manifest));
  RETURN_IF_ERROR(parts_.slow.Replace(kManifestFile, EncodeManifest(manifest)));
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
  RETURN_IF_ERROR(parts_.database.Sync());
  return RemoveUnlisted(manifest);
}

Status SafepointWriter::CopyRows(const std::vector<Database::File>& files, Manifest& manifest) {
  // An attempt that failed may have left copies, which must not take the room of these. It may
  // even have switched the manifest, so the disk is asked.
  const Result<Manifest> current = ReadManifest(parts_.slow);
  if (current.code() != ENOENT && current.code() != EBADMSG) RETURN_IF_ERROR(current.status());
  RETURN_IF_ERROR(parts_.slow.SyncEntry(kManifestFile));
  RETURN_IF_ERROR(RemoveUnlisted(current.ok() ? *current : Manifest()));
  const std::set<std::string> there =
      FileNames(current.ok() && copies_trusted_ ? *current : Manifest());
  for (const Database::File& file : files) {
    Manifest::File& entry = manifest.files.emplace_back(file.description);
    entry.name = SafepointFileName(parts_.label.epoch, file.number);
    const std::string source = fmt::format("{}/{}", kExportDirectory, file.name);
    if (!there.contains(entry.name)) {
      // A damaged table must not take the place of a sound safepoint.
      RETURN_IF_ERROR(VerifyTableFile(parts_.fast, source).In("the metadata is damaged"));
      // A damaged copy of this name is still the safepoint's, so it is replaced, never cut.
      const std::string target = SafepointPath(entry.name);
      const std::string temporary = fmt::format("{}{}", target, kTemporarySuffix);
      RETURN_IF_ERROR(parts_.slow.CopyFrom(parts_.fast, source, temporary, [&](uint64_t) {
        return parts_.closing ? Status(ECANCELED) : Status();
      }));
      RETURN_IF_ERROR(parts_.slow.Rename(temporary, target));
    }
    RETURN_IF_ERROR(parts_.fast.Remove(source));  // a compaction may have made it garbage
  }
  return {};
}

Status SafepointWriter::RemoveUnlisted(const Manifest& manifest) {
  const std::set<std::string> listed = FileNames(manifest);
  ASSIGN_OR_RETURN(const std::vector<std::string> names, parts_.slow.List(kSafepointDirectory));
  for (const std::string& name : names) {
    if (listed.contains(name) || SafepointPath(name) == kManifestFile) continue;
    RETURN_IF_ERROR(parts_.slow.Remove(SafepointPath(name)));
  }
  return {};
}

}  // namespace hotrapfs::tiering
