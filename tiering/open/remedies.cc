#include "tiering/open/remedies.h"

#include <algorithm>

#include "base/text.h"
#include "tiering/open/rebuild.h"
#include "tiering/safepoint/safepoint_files.h"

namespace hotrapfs::tiering {
namespace {

constexpr char kHistoriesDiffer[] =
    "the two directories come from copies of the store that were used apart";

bool Proceed(uint64_t /*done*/, uint64_t /*total*/) { return true; }

void NoteUnfinishedRepair(OpenedStore& store, bool repaired) {
  OpenReport& report = store.report;
  report.faults.push_back({"the metadata has been rebuilt, and not yet checked", repaired});
  report.rows_lost = report.tables_adopted = true;
  report.first_unprotected = store.safepoint ? store.safepoint->watermark : 0;
}

// The image in set-aside that has this file, or "".
std::string FindImageWith(const Disk& slow, const std::string& name) {
  const Result<std::vector<std::string>> images = slow.List(kSetAsideDirectory);
  for (const std::string& number : images.ok() ? *images : std::vector<std::string>()) {
    const std::string image = PathIn(kSetAsideDirectory, number);
    if (slow.FileSize(PathIn(image, name)).ok() &&
        slow.FileSize(PathIn(image, kLabelFiles[0])).ok())
      return slow.Path(image);
  }
  return "";
}

// A fast directory that was superseded may take the store back, if the new one has not used it.
Status ReconcileEpochs(const Options& options, OpenedStore& store) {
  if (!store.directories->epochs_differ()) return {};
  Label& label = store.label;
  if (label.epoch > store.directories->slow_epoch()) {
    store.report.faults.push_back({"the slow directory is a copy from before a recovery", true});
    return {};
  }
  ASSIGN_OR_RETURN(const std::vector<TableShape> tables,
                   ListTableFiles(store.directories->slow(), Tier::kSlow));
  if ((!tables.empty() && tables.front().epoch > label.epoch) ||
      (store.safepoint && store.safepoint->epoch > label.epoch)) {
    return Error(
        ESTALE,
        "the fast directory {} is older than the slow one: the store has been recovered into "
        "another, and used there. `hotrapfs export` still gets the files out of this one",
        Quoted(options.fast_directory));
  }
  label.epoch = store.directories->slow_epoch() + 1;
  store.report.faults.push_back(
      {"the store had been recovered into another fast directory, which is now superseded", true});
  return {};
}

// The safepoint's tables are exact copies of the database's. Returns whether it replaced any.
Result<bool> RestoreRowTables(OpenedStore& store, const DatabaseInspection& database) {
  const Disk& fast = store.directories->fast();
  const Disk& slow = store.directories->slow();
  if (!store.safepoint || !IsSafepointOf(*store.safepoint, fast, store.label)) return false;
  bool restored = false;
  for (const DatabaseInspection::Table& table : database.tables) {
    const auto copy = table.damaged ? FindSoundCopy(slow, *store.safepoint, FileNumber(table.path))
                                    : std::nullopt;
    if (!copy) continue;
    RETURN_IF_ERROR(fast.ReplaceFrom(slow, *copy, table.path));
    store.report.faults.push_back(
        {fmt::format("the metadata table {} is damaged", table.path), true});
    restored = true;
  }
  return restored;
}

// A better tool may get more out of them. One that cannot be read cannot be kept.
void KeepDamagedFiles(const Disk& fast, const DatabaseInspection& database, SetAside& set_aside) {
  for (const SyncWitness::Shortfall& file : database.shortfalls)
    std::ignore = set_aside.Copy(fast, PathIn(kDatabaseDirectory, file.name));
  for (const DatabaseInspection::Table& table : database.tables) {
    if (table.damaged) std::ignore = set_aside.Copy(fast, table.path);
  }
}

Status ReplaceDatabase(const Options& options, OpenedStore& store, const Diagnosis& diagnosis,
                       SetAside& set_aside) {
  const Disk& fast = store.directories->fast();
  ASSIGN_OR_RETURN(const std::unique_ptr<ScratchDisk> scratch, ScratchDisk::Within(fast, options));
  RETURN_IF_ERROR(
      RebuildDatabase({options, store.label, store.safepoint, &diagnosis.database, scratch->disk()},
                      store.report, &Proceed));
  if (store.report.rows_lost) {
    KeepDamagedFiles(fast, diagnosis.database, set_aside);
    RETURN_IF_ERROR(set_aside.KeepImage());
  }
  store.label.state = Label::State::kRepairing;
  RETURN_IF_ERROR(store.directories->WriteLabels(store.label));
  RETURN_IF_ERROR(fast.MakeDirectory(kDatabaseDirectory));  // it may be gone altogether
  RETURN_IF_ERROR(fast.Rename(kDatabaseDirectory, kOldDatabaseDirectory));
  RETURN_IF_ERROR(fast.Rename(PathIn(kRebuildDirectory, kDatabaseDirectory), kDatabaseDirectory));
  return UndoOrFinishReplacement(fast);
}

}  // namespace

Status UndoOrFinishReplacement(const Disk& fast) {
  ASSIGN_OR_RETURN(const std::vector<std::string> names, fast.List(""));
  const auto has = [&](std::string_view name) {
    return std::binary_search(names.begin(), names.end(), name);
  };
  if (!has(kOldDatabaseDirectory)) return {};
  if (!has(kDatabaseDirectory)) return fast.Rename(kOldDatabaseDirectory, kDatabaseDirectory);
  RETURN_IF_ERROR(fast.Remove(kSyncedFile));  // it speaks of the old one
  RETURN_IF_ERROR(fast.SyncEntry(kSyncedFile));
  RETURN_IF_ERROR(fast.RemoveDirectory(kOldDatabaseDirectory));
  return fast.SyncEntry(kOldDatabaseDirectory);
}

Status RepairDatabase(const Options& options, OpenedStore& store, Diagnosis& diagnosis,
                      SetAside& set_aside) {
  RETURN_IF_ERROR(diagnosis.RefuseOldFastDirectory(options));
  if (store.label.state == Label::State::kRepairing) {
    NoteUnfinishedRepair(store, /*repaired=*/true);
  }
  const Label labelled = store.label;
  RETURN_IF_ERROR(ReconcileEpochs(options, store));
  const uint64_t epoch = std::exchange(store.label, labelled).epoch;

  ASSIGN_OR_RETURN(const bool restored, RestoreRowTables(store, diagnosis.database));
  if (restored) {
    ASSIGN_OR_RETURN(diagnosis, Diagnosis::Make(options, store, /*shrinks=*/false));
    RETURN_IF_ERROR(diagnosis.RefuseOldFastDirectory(options));
  }
  store.label.epoch = epoch;
  if (!diagnosis.database_damage.empty()) {
    const size_t first = store.report.faults.size();
    for (const std::string& line : diagnosis.database_damage) store.report.faults.push_back({line});
    RETURN_IF_ERROR(ReplaceDatabase(options, store, diagnosis, set_aside));
    for (size_t i = first; i < store.report.faults.size(); ++i)
      store.report.faults[i].repaired = true;
    diagnosis.database.witnessed = true;  // the new catalog has every table that is of use
  } else if (diagnosis.histories_differ || !diagnosis.missing_slow_tables.empty() ||
             !diagnosis.cut_tables.empty()) {
    // The repair makes the files forget the objects that they have lost. The safepoint still knows
    // them, should their tables turn up, and one from a backup has earlier versions.
    if (store.safepoint) RETURN_IF_ERROR(set_aside.KeepImage());
  }
  if (diagnosis.histories_differ) {
    store.report.faults.push_back({kHistoriesDiffer, true});
    store.report.objects_suspect = true;
    store.safepoint.reset();
    store.label.state = Label::State::kRepairing;  // which ends with a safepoint of this history
  }
  return store.directories->fast().Remove(kDamageMarkerFile);
}

Status PrepareSalvage(const Options& options, OpenedStore& store, const Diagnosis* diagnosis) {
  std::vector<Fault>& faults = store.report.faults;
  const Disk& slow = store.directories->slow();
  if (diagnosis == nullptr && !store.safepoint) {
    ASSIGN_OR_RETURN(const std::vector<TableShape> tables, ListTableFiles(slow, Tier::kSlow));
    if (tables.empty()) {
      return Error(ENOENT, "there is no fast directory, and {} holds no safepoint and no data",
                   Quoted(options.slow_directory));
    }
    faults.push_back({"the slow directory has no sound manifest of a safepoint"});
  }
  if (store.label.state == Label::State::kRepairing) {
    NoteUnfinishedRepair(store, /*repaired=*/false);
  }
  if (diagnosis != nullptr) {
    for (const std::string& line : diagnosis->database_damage) faults.push_back({line});
    if (diagnosis->histories_differ) faults.push_back({kHistoriesDiffer});
    store.report.objects_suspect = diagnosis->histories_differ;
    if (diagnosis->fast_is_older) {
      faults.push_back(
          {"the slow directory has newer files than the fast one; to get those, leave the fast one "
           "out"});
    }
    const std::vector<std::string>& missing = diagnosis->missing_slow_tables;
    if (const std::string image = missing.empty() ? "" : FindImageWith(slow, missing.front());
        !image.empty()) {
      faults.push_back({fmt::format(
          "some slow tables are only in {}; to get their files, give that as the slow directory",
          Quoted(image))});
    }
    const bool stand_ins =
        diagnosis->has_unknown_slow_tables && !diagnosis->missing_slow_tables.empty();
    if (diagnosis->database_damage.empty() && !stand_ins) return {};
  }
  ASSIGN_OR_RETURN(store.scratch, ScratchDisk::Temporary());
  return RebuildDatabase(
      {options, store.label, store.safepoint, diagnosis != nullptr ? &diagnosis->database : nullptr,
       store.scratch->disk()},
      store.report, &Proceed);
}

}  // namespace hotrapfs::tiering
