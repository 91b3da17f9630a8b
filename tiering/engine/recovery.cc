
#include <algorithm>

#include "base/log.h"
#include "base/text.h"
#include "tiering/engine.h"
#include "tiering/open/opening.h"
#include "tiering/open/rebuild.h"
#include "tiering/open/table_census.h"
#include "tiering/safepoint/safepoint_files.h"

namespace hotrapfs::tiering {
namespace {

Result<Manifest> SafepointToRecover(const Disk& slow, const Label& label,
                                    std::string_view snapshot) {
  Result<Manifest> manifest = ManifestToStartFrom(slow, snapshot);
  if (manifest.code() == ENOENT && snapshot.empty()) {
    return Error(ENOENT,
                 "{} holds no safepoint: the store never reached its first, or both manifests are "
                 "gone; `hotrapfs export` gets out what is there",
                 Quoted(slow.root()));
  }
  if (manifest.ok() && !label.store_id.empty() && manifest->store_id != label.store_id) {
    return Error(EINVAL, "the safepoint in {} belongs to another store", Quoted(slow.root()));
  }
  return manifest;
}

// Data that came after the safepoint is of no use without the old fast directory. But should that
// turn up again, the two together give everything.
Status KeepWhatIsNewer(const Disk& slow, const Manifest& safepoint) {
  ASSIGN_OR_RETURN(const std::vector<TableShape> tables, ListTableFiles(slow, Tier::kSlow));
  const auto newer = [&](const TableShape& table) { return table.limit > safepoint.watermark; };
  return std::any_of(tables.begin(), tables.end(), newer) ? SetAside(slow).KeepImage() : Status();
}

}  // namespace

// A new fast directory from the slow one alone.
Result<WallTime> Engine::Recover(const Options& given, Progress progress) {
  Options options = given;
  options.mode = OpenMode::kExisting;
  ASSIGN_OR_RETURN(const std::unique_ptr<Directories> directories, LockDirectories(options));
  const Disk& slow = directories->slow();
  ASSIGN_OR_RETURN(Label label, directories->IdentifyForRecovery());
  ASSIGN_OR_RETURN(Manifest manifest, SafepointToRecover(slow, label, options.from_snapshot));
  ASSIGN_OR_RETURN(label.fast_size_bytes, ChooseFastSize(options, manifest.fast_size_bytes));
  label.store_id = manifest.store_id;
  label.epoch = std::max(label.epoch, manifest.epoch) + 1;

  // Going back to a snapshot gives up the last safepoint too.
  RETURN_IF_ERROR(options.from_snapshot.empty() ? KeepWhatIsNewer(slow, manifest)
                                                : SetAside(slow).KeepImage());
  RETURN_IF_ERROR(directories->Begin(label));
  // Another machine may be writing still, and may have taken a safepoint just now.
  RETURN_IF_ERROR(directories->FenceOthers(label));
  ASSIGN_OR_RETURN(manifest, SafepointToRecover(slow, label, options.from_snapshot));

  // The store can do without a second copy, so a full or failing disk does not stop it here.
  OpenReport report;
  if (auto faults = CheckSafepoint(slow, manifest.number, SafepointCheck::kMend); faults.ok())
    report.faults = *std::move(faults);
  RETURN_IF_ERROR(
      RebuildDatabase({options, label, manifest, nullptr, directories->fast()}, report, progress));
  for (const Fault& fault : report.faults)
    log::Warning("{}{}", fault.description,
                 fault.repaired ? "; the other copy has replaced it" : "");
  if (report.rows_lost) RETURN_IF_ERROR(SetAside(slow).KeepImage());
  label.state = report.rows_lost ? Label::State::kRepairing : Label::State::kReady;
  RETURN_IF_ERROR(directories->WriteLabels(label));
  return TimeOf(manifest);
}

}  // namespace hotrapfs::tiering
