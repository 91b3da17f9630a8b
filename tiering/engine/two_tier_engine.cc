#include "base/log.h"
#include "base/retry_if_full.h"
#include "base/text.h"
#include "tiering/engine.h"
#include "tiering/engine/engine_snapshots.h"
#include "tiering/engine/maintenance.h"
#include "tiering/engine/report.h"
#include "tiering/open/opening.h"
#include "tiering/open/reattach.h"
#include "tiering/read/object_reader.h"
#include "tiering/read/ordered_read.h"
#include "tiering/scrub/online_scrub.h"
#include "tiering/scrub/scrubber.h"
#include "tiering/write/committer.h"
#include "tiering/write/table_bulk_writer.h"

namespace hotrapfs::tiering {
namespace {

// Passes each call to the part whose job it is.
class TwoTierEngine final : public Engine {
  // EIO counts as full here: it is what writers get once a failing slow disk has let the fast
  // tier fill up.
  template <typename Attempt>
  auto FreeingSpaceIfFull(Attempt attempt, uint64_t slow_bytes = 0) {
    const auto free_space = [&] { return maintenance_->FreeSpace(slow_bytes); };
    return RetryIfFull(attempt, free_space, {ENOSPC, EIO});
  }

 public:
  explicit TwoTierEngine(OpenedStore store)
      : store_(std::move(store)),
        storage_(*store_.storage),
        merger_({.catalog = *storage_.catalog,
                 .fast = storage_.fast,
                 .slow = storage_.slow,
                 .pacer = storage_.pacer,
                 .counters = storage_.counters,
                 .closing = storage_.closing}),
        reaper_({.database = *storage_.database,
                 .catalog = *storage_.catalog,
                 .ralt = storage_.ralt.get(),
                 .worker = storage_.fast_worker,
                 .clock = storage_.clock()}),
        changes_(*storage_.database, storage_.slow_worker, storage_.options.safepoint_interval,
                 storage_.clock()),
        reader_(std::make_unique<ObjectReader>(
            ObjectReader::Parts{.options = storage_.options,
                                .plan = storage_.plan(),
                                .catalog = *storage_.catalog,
                                .database = *storage_.database,
                                .cache = *storage_.cache,
                                .promotions = storage_.promotions,
                                .pins = storage_.pins,
                                .pacer = storage_.pacer,
                                .fetch_worker = storage_.fetch_worker,
                                .ralt = storage_.ralt,
                                .damaged_records = storage_.counters.damaged_records,
                                .repaired_records = storage_.counters.repaired_records})) {}

  ~TwoTierEngine() override {
    if (const Status status = Close(); !status.ok()) {
      log::Error("the store was not saved: {}", status.message());
    }
  }

  Status Start() {
    RETURN_IF_ERROR(reaper_.Load());
    RETURN_IF_ERROR(changes_.Load());
    RETURN_IF_ERROR(snapshot_keeper_.Load());
    if (!storage_.read_only()) RETURN_IF_ERROR(StartWriting());
    PrepareScrub();
    WatchSlowDisk();
    return {};
  }

  Status Close() override {
    if (store_.storage) storage_.slow_connection->Stop();
    Status status = maintenance_ ? maintenance_->Stop() : Status();
    maintenance_.reset();
    snapshot_browser_.reset();
    reader_.reset();
    store_.storage.reset();
    store_.scratch.reset();
    store_.directories.reset();
    return status;
  }

  Result<bool> Get(std::string_view key, std::string* value) override {
    return storage_.database->Get(Family::kRows, key, value);
  }
  Status Scan(std::string_view first, std::string_view limit, RowVisitor visit) override {
    return ScanRows(first, limit, visit, Database::Direction::kForwards);
  }
  Status ScanBackwards(std::string_view first, std::string_view limit, RowVisitor visit) override {
    return ScanRows(first, limit, visit, Database::Direction::kBackwards);
  }
  Status Read(ObjectId id, uint32_t offset, std::span<char> out, ReadKind kind,
              Fingerprint expected) override {
    return reader_->Read(id, offset, out, kind, expected);
  }
  RecordPointer Locate(ObjectId id) const override { return LocateRecord(*storage_.catalog, id); }
  Status ReadInOrder(std::span<const LocatedObject> objects, LocatedVisitor visit) override {
    return ReadLocated(*storage_.catalog, objects, visit);
  }

  PrefetchHandle Prefetch(std::span<const ObjectId> ids) override { return reader_->Prefetch(ids); }

  Result<Reservation> Reserve(uint64_t bytes) override {
    RETURN_IF_ERROR(Writable());
    return FreeingSpaceIfFull([&] { return storage_.ledger.Reserve(bytes); });
  }
  std::optional<Reservation> TryReserve(uint64_t bytes) override {
    return maintenance_ ? storage_.ledger.TryReserve(bytes) : std::nullopt;
  }
  Result<Reservation> ReserveToShrink(uint64_t bytes) override {
    RETURN_IF_ERROR(Writable());
    return FreeingSpaceIfFull([&] { return storage_.ledger.ReserveToShrink(bytes); });
  }
  void SetPreallocated(uint64_t total_bytes) override {
    storage_.ledger.Update([&](SpaceUse& use) { use.preallocated_bytes = total_bytes; });
  }
  Result<Reservation> ReserveToPreallocate(uint64_t more_bytes) override {
    RETURN_IF_ERROR(Writable());
    return FreeingSpaceIfFull([&] { return storage_.ledger.ReserveToPreallocate(more_bytes); },
                              storage_.plan().PreallocationCost(more_bytes));
  }
  Result<Reservation> ReservePreallocated(uint64_t bytes) override {
    RETURN_IF_ERROR(Writable());
    return FreeingSpaceIfFull([&] { return storage_.ledger.ReservePreallocated(bytes); });
  }
  uint64_t bulk_bytes() const override { return storage_.plan().bulk_bytes; }
  Result<std::unique_ptr<BulkWriter>> BeginBulk(uint64_t count, uint64_t bytes) override {
    RETURN_IF_ERROR(Writable());
    return FreeingSpaceIfFull([&] {
      return TableBulkWriter::Begin(*storage_.catalog, storage_.ledger, storage_.fast, count,
                                    bytes);
    });
  }
  Result<std::unique_ptr<Transaction>> Begin(Intent intent) override {
    RETURN_IF_ERROR(Writable());
    const auto begin = [&] { return committer_->Begin(intent); };
    // Freeing space may wait for the slow-tier thread, which may be waiting for this caller's bulk
    // writer.
    if (intent == Intent::kGrow) return FreeingSpaceIfFull(begin);
    return RetryIfFull(begin, [&] { return storage_.ballast.Drop(); });
  }
  Status Sync() override { return storage_.database->Sync(); }

  Status TakeSafepoint() override {
    RETURN_IF_ERROR(Writable());
    RETURN_IF_ERROR(maintenance_->slow().TakeSafepoint());
    return maintenance_->fast().RunPendingWork();
  }

  Snapshots& snapshots() override { return snapshots_; }

  Tier Where(ObjectId id) const override {
    const Catalog::Location live = storage_.catalog->Find(id);
    return live.slow || (!live.fast && storage_.catalog->FindKept(id)) ? Tier::kSlow : Tier::kFast;
  }
  void PassHeat(ObjectId predecessor, ObjectId heir, uint32_t heir_bytes, Write write) override {
    if (!storage_.ralt) return;
    storage_.ralt->LogHeir(Number(heir), reader_->EstimateFastBytes(heir_bytes),
                           Number(predecessor), write == Write::kUse);
  }
  void KeepHeatForHeir(ObjectId predecessor) override {
    if (storage_.ralt) storage_.ralt->LogBequest(Number(predecessor));
  }
  Status Warm(const IdSet& ids, Progress progress) override {
    RETURN_IF_ERROR(Writable());
    if (ids.CountCommon(storage_.catalog->ids().unsettled()) > 0) {
      RETURN_IF_ERROR(maintenance_->adopter().FlushAndAdopt());
    }
    return maintenance_->fetcher().Warm(ids, progress);
  }
  Status Evict(const IdSet& ids) override {
    RETURN_IF_ERROR(Writable());
    const IdSet unpinned = ids - storage_.pins.ids();
    if (unpinned.empty()) return {};
    RETURN_IF_ERROR(maintenance_->slow().PrepareToEvict(unpinned));
    return maintenance_->fast().Evict(unpinned);
  }
  Status Compact(std::span<const ObjectId> order, Progress progress) override {
    RETURN_IF_ERROR(Writable());
    return maintenance_->slow().Compact(order, progress);
  }

  Status CheckPinFits(uint64_t bytes) const override {
    const SpaceOutlook outlook = storage_.ledger.outlook();
    if (outlook.use().pinned_bytes + bytes <= outlook.pin_limit()) return {};
    return Error(ENOSPC, "cannot pin {}: {} is pinned already, and fast_size={} has room for {}",
                 FormatBytes(bytes), FormatBytes(outlook.use().pinned_bytes),
                 FormatBytes(storage_.plan().size_bytes), FormatBytes(outlook.pin_limit()));
  }

  Result<IdSet> Objects() override {
    return ExistingObjects(*storage_.database, *storage_.catalog, reaper_);
  }
  IdSet PinnedObjects() const override { return storage_.pins.ids(); }
  Result<std::vector<Fault>> Scrub(bool deep, ObjectVisitor visit, Progress progress) override {
    ASSIGN_OR_RETURN(std::vector<Fault> faults,
                     Scrubber({*storage_.database, *storage_.catalog, storage_.fast, storage_.slow,
                               merger_, snapshot_keeper_},
                              {deep, visit, progress, reaper_.deleted(),
                               maintenance_ ? &maintenance_->slow() : nullptr})
                         .Run());
    for (Fault& fault : std::exchange(store_.report.faults, {})) faults.push_back(std::move(fault));
    return faults;
  }

  Result<ScrubProgress> ContinueScrub() override { return scrub_->Continue(); }
  Status FinishScrub(uint64_t damaged_files) override { return scrub_->Finish(damaged_files); }
  std::optional<Duration> UntilScrubDue() const override { return scrub_->UntilDue(); }

  const OpenReport& open_report() const override { return store_.report; }

  Status FinishRepair() override {
    RETURN_IF_ERROR(Writable());
    RETURN_IF_ERROR(Sync());
    if (store_.label.state != Label::State::kRepairing) return {};
    store_.label.state = Label::State::kReady;
    RETURN_IF_ERROR(store_.directories->WriteLabels(store_.label));
    // Should the slow disk fail now, the next mount takes it.
    RETURN_IF_ERROR(changes_.NoteSafepointLost());
    return TakeSafepoint();
  }

  Status CheckSlowDisk() override { return storage_.slow_connection->Check(); }
  void NoteMountsChanged() override { storage_.slow_connection->NoteMountsChanged(); }
  void SetSafepointInterval(Duration interval) override { changes_.SetInterval(interval); }

  Status Settle() override { return maintenance_ ? maintenance_->Settle() : Status(); }

  bool read_only() const override { return storage_.read_only(); }

  Stats stats() const override {
    Stats stats = Report(storage_);
    reader_->Report(stats);
    snapshots_.Report(stats);
    stats.scrub = scrub_->stats();
    stats.slow.set_aside_bytes = store_.set_aside_bytes;
    stats.safepoint.oldest_uncovered = changes_.oldest_uncovered();
    std::optional<Manifest> safepoint = store_.safepoint;
    if (maintenance_) {
      safepoint = maintenance_->safepoints().last();
      stats.safepoint.taken = maintenance_->safepoints().taken();
      stats.commits = committer_->commits();
      stats.serial_nanoseconds = committer_->serial_nanoseconds();
      stats.wear = maintenance_->budget().stats();
    }
    if (safepoint) {
      stats.safepoint.last = TimeOf(*safepoint);
      const uint64_t copies = safepoint->format > 1 ? kSafepointDirectories.size() : 1;
      for (const Manifest::File& file : safepoint->files)
        stats.slow.used_bytes += file.size_bytes * copies;
    }
    return stats;
  }

 private:
  Status StartWriting() {
    if (store_.safepoint_lost && storage_.options.mode != OpenMode::kRepair) {
      log::Warning(
          "the safepoint on the slow disk is damaged, missing or has only one copy; taking a new "
          "one");
      RETURN_IF_ERROR(changes_.NoteSafepointLost());
    }
    ASSIGN_OR_RETURN(maintenance_,
                     Maintenance::Start({storage_, merger_, reaper_, changes_, snapshot_keeper_,
                                         *snapshot_browser_, reader_->slow_load()},
                                        store_.safepoint));
    committer_.emplace(Committer::Parts{.database = *storage_.database,
                                        .catalog = *storage_.catalog,
                                        .ledger = storage_.ledger,
                                        .pins = storage_.pins,
                                        .reaper = reaper_,
                                        .changes = changes_,
                                        .tombstones = maintenance_->tombstones(),
                                        .fast_worker = storage_.fast_worker});
    return {};
  }

  void WatchSlowDisk() {
    // These two work on directories that need not be in step.
    const OpenMode mode = storage_.options.mode;
    if (mode == OpenMode::kRepair || mode == OpenMode::kSalvage) return;
    const auto attach = [this] {
      Status status = ReattachSlowDirectory(store_);
      if (status.ok() && maintenance_) maintenance_->slow().NoteDiskIsBack();
      return status;
    };
    storage_.slow_connection->Start(
        {.probe = [this] { return ProbeSlowDisk(store_.directories->slow()); },
         .detach = [this] { store_.directories->UnlockSlow(); },
         .attach = attach});
  }

  void PrepareScrub() {
    scrub_.emplace(ScrubParts{.label = storage_.label,
                              .database = *storage_.database,
                              .catalog = *storage_.catalog,
                              .fast = storage_.fast,
                              .slow = storage_.slow,
                              .merger = merger_,
                              .reaper = reaper_,
                              .pins = storage_.pins,
                              .snapshots = snapshot_keeper_,
                              .pacer = storage_.pacer,
                              .counters = storage_.counters,
                              .damage = storage_.damage,
                              .fast_worker = storage_.fast_worker,
                              .repairer = maintenance_ ? &maintenance_->slow() : nullptr},
                   maintenance_ ? &maintenance_->adopter() : nullptr,
                   OnlineScrub::Schedule{storage_.options.scrub_interval, storage_.slow_traffic,
                                         storage_.clock()});
  }

  Status Writable() const {
    return maintenance_ ? Status() : Error(EROFS, "the store is read-only");
  }

  Status ScanRows(std::string_view first, std::string_view limit, RowVisitor visit,
                  Database::Direction direction) {
    ASSIGN_OR_RETURN(const uint64_t tombstones,
                     storage_.database->Scan(Family::kRows, first, limit, visit, direction));
    if (maintenance_) maintenance_->tombstones().NoteScan(first, limit, tombstones);
    return {};
  }

  OpenedStore store_;
  Storage& storage_;  // gone after Close
  const TableMerger merger_;
  Reaper reaper_;
  ChangeTracker changes_;
  SnapshotKeeper snapshot_keeper_{
      {storage_.label, storage_.options, *storage_.catalog, storage_.ledger, storage_.slow}};
  std::optional<SnapshotBrowser> snapshot_browser_{std::in_place, snapshot_keeper_, storage_.slow};
  std::unique_ptr<ObjectReader> reader_;
  std::optional<OnlineScrub> scrub_;  // from Start on
  // A read-only store has neither.
  std::unique_ptr<Maintenance> maintenance_;
  std::optional<Committer> committer_;
  EngineSnapshots snapshots_{
      {storage_, snapshot_keeper_, *snapshot_browser_, maintenance_, store_.safepoint}};
};

}  // namespace

Result<std::unique_ptr<Engine>> Engine::Open(const Options& options) {
  ASSIGN_OR_RETURN(OpenedStore store, OpenStore(options));
  auto engine = std::make_unique<TwoTierEngine>(std::move(store));
  RETURN_IF_ERROR(engine->Start());
  return engine;
}

}  // namespace hotrapfs::tiering
