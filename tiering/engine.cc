#include "tiering/engine.h"

#include "base/log.h"
#include "base/text.h"
#include "tiering/keepers.h"
#include "tiering/offline/opening.h"
#include "tiering/offline/scrubber.h"
#include "tiering/read/object_reader.h"
#include "tiering/report.h"
#include "tiering/write/table_bulk_writer.h"

namespace hotrapfs::tiering {
namespace {

// Passes each call to the part whose job it is.
class TwoTierEngine final : public Engine {
 public:
  explicit TwoTierEngine(OpenedStore store)
      : store_(std::move(store)),
        tree_(*store_.tree),
        reaper_(tree_),
        clock_(tree_),
        reader_(std::make_unique<ObjectReader>(
            ObjectReader::Parts{.options = tree_.options,
                                .plan = tree_.plan(),
                                .catalog = *tree_.catalog,
                                .database = *tree_.database,
                                .cache = *tree_.cache,
                                .promotions = tree_.promotions,
                                .pins = tree_.pins,
                                .pacer = tree_.pacer,
                                .fetch_worker = tree_.fetch_worker,
                                .ralt = tree_.ralt,
                                .damaged_records = tree_.counters.damaged_records,
                                .repaired_records = tree_.counters.repaired_records})) {}

  ~TwoTierEngine() override {
    if (const Status status = Close(); !status.ok()) {
      log::Error("the store was not saved: {}", status.message());
    }
  }

  Status Start() {
    RETURN_IF_ERROR(reaper_.Load());
    RETURN_IF_ERROR(clock_.Load());
    if (tree_.read_only()) return {};
    if (store_.safepoint_lost && tree_.options.mode != OpenMode::kRepair) {
      log::Warning("the safepoint on the slow disk is damaged or missing; taking a new one");
      RETURN_IF_ERROR(clock_.NoteSafepointLost());
    }
    ASSIGN_OR_RETURN(
        keepers_, Keepers::Start(tree_, reaper_, clock_, reader_->slow_load(), store_.safepoint));
    return {};
  }

  Status Close() override {
    Status status = keepers_ ? keepers_->Stop() : Status();
    keepers_.reset();
    reader_.reset();
    store_.tree.reset();
    store_.directories.reset();
    return status;
  }

  Result<bool> Get(std::string_view key, std::string* value) override {
    return tree_.database->Get(Family::kRows, key, value);
  }
  Status Scan(std::string_view first, std::string_view limit, RowVisitor visit) override {
    return ScanRows(first, limit, visit, Database::Direction::kForwards);
  }
  Status ScanBackwards(std::string_view first, std::string_view limit, RowVisitor visit) override {
    return ScanRows(first, limit, visit, Database::Direction::kBackwards);
  }
  Status Read(ObjectId id, uint32_t offset, std::span<char> out, ReadKind kind) override {
    return reader_->Read(id, offset, out, kind);
  }

  Result<Reservation> Reserve(uint64_t bytes) override {
    RETURN_IF_ERROR(Writable());
    return keepers_->WithRelief([&] { return tree_.ledger.Accept(bytes); });
  }
  std::optional<Reservation> TryReserve(uint64_t bytes) override {
    return keepers_ ? tree_.ledger.TryAccept(bytes) : std::nullopt;
  }
  uint64_t bulk_bytes() const override { return tree_.plan().bulk_bytes; }
  Result<std::unique_ptr<BulkWriter>> BeginBulk(uint64_t count, uint64_t bytes) override {
    RETURN_IF_ERROR(Writable());
    return keepers_->WithRelief([&] { return TableBulkWriter::Begin(tree_, count, bytes); });
  }
  Result<std::unique_ptr<Transaction>> Begin(Intent intent) override {
    RETURN_IF_ERROR(Writable());
    const auto begin = [&] { return keepers_->committer().Begin(intent); };
    // Relief may wait for the slow keeper, which may be waiting for this caller's bulk writer.
    if (intent == Intent::kGrow) return keepers_->WithRelief(begin);
    auto transaction = begin();
    return transaction.code() == ENOSPC && tree_.ballast.Drop() ? begin() : std::move(transaction);
  }
  Status Sync() override { return tree_.database->Sync(); }

  Status TakeSafepoint() override {
    RETURN_IF_ERROR(Writable());
    RETURN_IF_ERROR(keepers_->slow().TakeSafepoint());
    return keepers_->fast().Hurry();
  }

  Tier Where(ObjectId id) const override {
    return tree_.catalog->Find(id).slow ? Tier::kSlow : Tier::kFast;
  }
  Status Warm(const IdSet& ids, Progress progress) override {
    RETURN_IF_ERROR(Writable());
    if (ids.CountCommon(tree_.catalog->ids().unsettled()) > 0) {
      RETURN_IF_ERROR(keepers_->adopter().FlushAndAdopt());
    }
    return keepers_->fetcher().Warm(ids, progress);
  }
  Status Evict(const IdSet& ids) override {
    RETURN_IF_ERROR(Writable());
    const IdSet unpinned = ids - tree_.pins.ids();
    if (unpinned.empty()) return {};
    RETURN_IF_ERROR(keepers_->slow().DemoteBelow(unpinned.back() + 1));
    return keepers_->fast().Evict(unpinned);
  }
  Status CheckPinFits(uint64_t bytes) const override {
    const SpaceOutlook outlook = tree_.ledger.outlook();
    if (outlook.use().pinned_bytes + bytes <= outlook.pin_limit()) return {};
    return Error(ENOSPC, "cannot pin {}: {} is pinned already, and fast_size={} has room for {}",
                 FormatBytes(bytes), FormatBytes(outlook.use().pinned_bytes),
                 FormatBytes(tree_.plan().size_bytes), FormatBytes(outlook.pin_limit()));
  }

  Result<IdSet> Objects() override { return ExistingObjects(tree_, reaper_); }
  IdSet PinnedObjects() const override { return tree_.pins.ids(); }
  Result<std::vector<Fault>> Scrub(bool deep, ObjectVisitor visit, Progress progress) override {
    ASSIGN_OR_RETURN(
        std::vector<Fault> faults,
        Scrubber(tree_, {deep, visit, progress, reaper_.doomed(), store_.safepoint_lost,
                         keepers_ ? &keepers_->slow() : nullptr})
            .Run());
    if (keepers_) store_.safepoint_lost = false;
    for (Fault& fault : std::exchange(store_.faults, {})) faults.push_back(std::move(fault));
    return faults;
  }

  Status Settle() override { return keepers_ ? keepers_->Settle() : Status(); }

  bool read_only() const override { return tree_.read_only(); }

  Stats stats() const override {
    Stats stats = Report(tree_);
    reader_->Report(stats);
    stats.safepoint.oldest_uncovered = clock_.oldest_uncovered();
    std::optional<Manifest> safepoint = store_.safepoint;
    if (keepers_) {
      safepoint = keepers_->slow().safepoints().last();
      stats.safepoint.taken = keepers_->slow().safepoints().taken();
      stats.commits = keepers_->committer().commits();
    }
    if (safepoint) {
      stats.safepoint.last = TimeOf(*safepoint);
      for (const Manifest::File& file : safepoint->files) stats.slow.used_bytes += file.size_bytes;
    }
    return stats;
  }

 private:
  Status Writable() const { return keepers_ ? Status() : Error(EROFS, "the store is read-only"); }

  Status ScanRows(std::string_view first, std::string_view limit, RowVisitor visit,
                  Database::Direction direction) {
    ASSIGN_OR_RETURN(const uint64_t tombstones,
                     tree_.database->Scan(Family::kRows, first, limit, visit, direction));
    if (keepers_) keepers_->sweeper().NoteScan(first, limit, tombstones);
    return {};
  }

  OpenedStore store_;
  Tree& tree_;  // gone after Close
  Reaper reaper_;
  ChangeClock clock_;
  std::unique_ptr<ObjectReader> reader_;
  std::unique_ptr<Keepers> keepers_;  // null if read-only
};

}  // namespace

Result<std::unique_ptr<Engine>> Engine::Open(const Options& options) {
  ASSIGN_OR_RETURN(OpenedStore store, OpenStore(options));
  auto engine = std::make_unique<TwoTierEngine>(std::move(store));
  RETURN_IF_ERROR(engine->Start());
  return engine;
}

}  // namespace hotrapfs::tiering
