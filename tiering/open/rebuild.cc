#include "tiering/open/rebuild.h"

#include <algorithm>

#include "tiering/open/salvage_plan.h"
#include "tiering/open/storage.h"
#include "tiering/open/table_census.h"

namespace hotrapfs::tiering {
namespace {

// Ids may have been handed out that nothing here mentions: in commits that were lost, or by a fast
// directory that is being superseded. This is far more than either can have used.
constexpr uint64_t kIdJump = uint64_t{1} << 26;

// The same for the numbers of tables.
constexpr uint64_t kNumberJump = uint64_t{1} << 20;

class Rebuilder {
 public:
  Rebuilder(const Rebuild& rebuild, OpenReport& report, Progress progress)
      : rebuild_(rebuild),
        report_(report),
        progress_(progress),
        storage_(rebuild.options, rebuild.label, &rebuild.destination) {}

  Status Run() {
    ASSIGN_OR_RETURN(plan_, SalvagePlan::For(storage_.fast, storage_.slow, rebuild_.label,
                                             rebuild_.old_database, rebuild_.safepoint));
    ASSIGN_OR_RETURN(slow_tables_, ListTableFiles(storage_.slow, Tier::kSlow));
    ASSIGN_OR_RETURN(fast_tables_, ListTableFiles(storage_.fast, Tier::kFast));
    // The catalog knows a table by its number. A fast directory that has been left behind
    // may have used those that later slow tables have, and its own data matters more.
    IdSet fast_numbers;
    for (const TableShape& file : fast_tables_) fast_numbers.Add(file.number);
    std::erase_if(slow_tables_,
                  [&](const TableShape& file) { return fast_numbers.Contains(file.number); });
    total_steps_ =
        slow_tables_.size() + fast_tables_.size() + plan_[Family::kRows].tables.size() + 1;
    report_.tables_adopted = true;
    report_.first_unprotected = rebuild_.safepoint ? rebuild_.safepoint->watermark : 0;
    report_.rows_lost |= plan_.files_lost;

    RETURN_IF_ERROR(plan_.whole_safepoint ? ImportSafepoint() : CopyRows());
    RETURN_IF_ERROR(ReadOldCounters());
    const auto step = [&] { return Step(); };
    RETURN_IF_ERROR(
        AdoptWholeTables(*storage_.catalog, storage_.slow, slow_tables_, report_.faults, step));
    RETURN_IF_ERROR(
        AdoptWholeTables(*storage_.catalog, storage_.fast, fast_tables_, report_.faults, step));
    RETURN_IF_ERROR(CopyLoggedObjects());
    RETURN_IF_ERROR(SetCounters());

    RETURN_IF_ERROR(storage_.database->Flush(Family::kRows));
    RETURN_IF_ERROR(storage_.database->Flush(Family::kCatalog));
    RETURN_IF_ERROR(storage_.database->Sync());
    // RocksDB links imported tables without making their names durable.
    RETURN_IF_ERROR(rebuild_.destination.SyncEntry(PathIn(kDatabaseDirectory, "CURRENT")));
    return Step();
  }

 private:
  Status Step() {
    return progress_(std::min(steps_++, total_steps_), total_steps_) ? Status() : Status(ECANCELED);
  }

  // Much quicker than copying row by row.
  Status ImportSafepoint() {
    const Disk& destination = rebuild_.destination;
    const std::vector<Manifest::File>& files = rebuild_.safepoint->files;
    RETURN_IF_ERROR(destination.MakeDirectory(kExportDirectory));
    for (size_t i = 0; i < files.size(); ++i) {
      RETURN_IF_ERROR(Step());
      RETURN_IF_ERROR(destination.CopyFrom(storage_.slow, plan_[Family::kRows].tables[i].name,
                                           PathIn(kExportDirectory, files[i].name),
                                           &Disk::Proceed));
    }
    RETURN_IF_ERROR(storage_.Create(files));
    return destination.RemoveDirectory(kExportDirectory);
  }

  Status CopyRows() {
    RETURN_IF_ERROR(storage_.Create());
    ASSIGN_OR_RETURN(const SalvageOutcome outcome,
                     CopyFamily(Family::kRows, [](std::string_view) { return true; }));
    bool log_lost = outcome.lost_commits > 0;
    if (rebuild_.old_database != nullptr) {
      for (const SyncWitness::Shortfall& file : rebuild_.old_database->shortfalls) {
        log_lost |=
            file.name.ends_with(".log") && (file.missing_or_cut || outcome.corrected_bits == 0);
      }
    }
    if (log_lost)
      report_.faults.push_back({"some of the newest changes are lost with a part of the log"});
    if (outcome.lost_ranges > 0)
      report_.faults.push_back(
          {fmt::format("parts of the metadata that cannot be read: {}; files there may be missing "
                       "or as of an earlier time",
                       outcome.lost_ranges)});
    report_.commits_lost |= log_lost;
    report_.rows_lost |= log_lost || outcome.lost_ranges > 0;
    return {};
  }

  // Those that no table has yet.
  Status CopyLoggedObjects() {
    const auto tables = storage_.catalog->Tables();
    return CopyFamily(Family::kObjects,
                      [&](std::string_view key) {
                        const Result<uint64_t> id = KeyNumber("", key);
                        if (!id.ok() || tables->FindFast(*id) != nullptr ||
                            tables->FindSlow(*id) != nullptr)
                          return false;
                        logged_.Add(*id);
                        return true;
                      })
        .status();
  }

  Result<SalvageOutcome> CopyFamily(Family family,
                                    absl::FunctionRef<bool(std::string_view key)> wanted) {
    Database& database = *storage_.database;
    std::optional<Database::Batch> batch(std::in_place, database);
    Result<SalvageOutcome> outcome =
        SalvageFamily(plan_[family], [&](std::string_view key, std::string_view value) -> Status {
          if (wanted(key)) batch->Put(family, key, value);
          if (batch->bytes() < Transaction::kSoftLimitBytes) return {};
          RETURN_IF_ERROR(database.Write(*batch));
          batch.emplace(database);
          return progress_(steps_, total_steps_) ? Status() : Status(ECANCELED);
        });
    RETURN_IF_ERROR(database.Write(*batch));
    return outcome;
  }

  Status ReadOldCounters() {
    return SalvageFamily(plan_[Family::kCatalog],
                         [&](std::string_view key, std::string_view value) {
                           if (key != kStateKey) return Status();
                           if (const Result<CatalogState> state = DecodeCatalogState(value);
                               state.ok())
                             old_state_ = *state;
                           return Status();
                         })
        .status();
  }

  // No id or number that either disk has seen may be used again.
  Status SetCounters() {
    const Manifest safepoint = rebuild_.safepoint.value_or(Manifest());
    uint64_t next_object = std::max(
        {old_state_.next_object, safepoint.watermark, logged_.empty() ? 0 : logged_.back() + 1});
    uint64_t last_number = std::max(old_state_.next_table, safepoint.number);
    for (const auto* files : {&slow_tables_, &fast_tables_}) {
      for (const TableShape& file : *files) {
        next_object = std::max(next_object, file.limit);
        last_number = std::max(last_number, file.number);
      }
    }
    Catalog& catalog = *storage_.catalog;
    const auto tables = catalog.Tables();
    IdSet fast_only = logged_;
    for (const TableRef& table : tables->Fast()) {
      next_object = std::max(next_object, table->shape().limit);
      fast_only |= table->use.live - tables->SlowAmong(table->use.live);
    }
    // A snapshot's time is not that of the last safepoint, which must not look like another
    // history.
    const int64_t time_ns = rebuild_.options.from_snapshot.empty() ? safepoint.time_ns : 0;
    catalog.ids().SkipTo(next_object + kIdJump);
    catalog.SkipNumbersTo(last_number + kNumberJump);
    return catalog.Apply([&](Catalog::Edit& edit) {
      edit.state() = {.watermark = fast_only.empty() ? catalog.ids().next() : fast_only.front(),
                      .protected_below = safepoint.watermark,
                      .slow_intent = last_number + 1,  // which no table has
                      .safepoint = safepoint.number,
                      .sorted_below = safepoint.watermark,
                      .safepoint_time_ns = static_cast<uint64_t>(time_ns)};
    });
  }

  const Rebuild& rebuild_;
  OpenReport& report_;
  const Progress progress_;
  Storage storage_;
  SalvagePlan plan_;
  std::vector<TableShape> slow_tables_;
  std::vector<TableShape> fast_tables_;
  CatalogState old_state_;
  IdSet logged_;
  uint64_t steps_ = 0;
  uint64_t total_steps_ = 0;
};

}  // namespace

Status RebuildDatabase(const Rebuild& rebuild, OpenReport& report, Progress progress) {
  Rebuild writable = rebuild;
  writable.options.mode = OpenMode::kRepair;
  RETURN_IF_ERROR(rebuild.destination.MakeDirectory(kDatabaseDirectory));
  return Rebuilder(writable, report, progress).Run();
}

}  // namespace hotrapfs::tiering
