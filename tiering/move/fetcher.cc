#include "tiering/move/fetcher.h"

#include <algorithm>

#include "base/text.h"
#include "tiering/disk/traffic.h"
#include "tiering/move/table_merger.h"
#include "tiering/table/record.h"

namespace hotrapfs::tiering {
namespace {

// A seek costs about as much as passing over this many bytes.
constexpr uint64_t kBytesPerSeek = 512 * kKiB;

std::vector<Source> SourcesAmong(const std::vector<TableRef>& tables, const IdSet& ids) {
  std::vector<Source> sources;
  for (const TableRef& table : tables) {
    Source source{table, table->use.live & ids};
    if (!source.ids.empty()) sources.push_back(std::move(source));
  }
  return sources;
}

uint64_t RecordBytesOf(const std::vector<Source>& sources) {
  uint64_t bytes = 0;
  for (const Source& source : sources) bytes += source.table->file->RecordBytes(source.ids);
  return bytes;
}

// Those of `ids` that only the slow tier has.
std::vector<Source> ColdSources(const Catalog& catalog, const IdSet& ids) {
  const auto tables = catalog.Tables();
  return SourcesAmong(tables->SlowCovering(ids), ids - tables->FastAmong(ids));
}

// The slow tables that get several times the share of reads that their size would give them.
std::vector<TableRef> ClusteredTables(const Catalog& catalog,
                                      const std::map<uint64_t, double>& read_shares) {
  constexpr double kTimesFairShare = 3;
  const auto tables = catalog.Tables();
  std::vector<TableRef> clustered;
  for (const TableRef& table : tables->slow()) {
    const auto share = read_shares.find(table->shape().number);
    if (share != read_shares.end() &&
        share->second * static_cast<double>(tables->slow_totals().live_records) >=
            kTimesFairShare * static_cast<double>(table->use.live.size())) {
      clustered.push_back(table);
    }
  }
  return clustered;
}

// Where many neighbours were read lately, the rest are about to be.
IdSet WithBusyNeighbourhoods(const IdSet& recent) {
  constexpr uint64_t kNeighbourhoodIds = 64;
  constexpr uint64_t kBusyIds = 8;
  IdSet ids = recent;
  uint64_t first = 0;
  uint64_t count = 0;
  recent.ForEach([&](uint64_t id) {
    if (std::exchange(first, RoundDown(id, kNeighbourhoodIds)) != RoundDown(id, kNeighbourhoodIds))
      count = 0;
    if (++count == kBusyIds) ids.AddRange(first, first + kNeighbourhoodIds);
  });
  return ids;
}

}  // namespace

Fetcher::Fetcher(const Parts& parts) : parts_(parts) {
  parts_.worker.Start("fetcher", [this] { return Step(); });
}

Status Fetcher::Warm(const IdSet& ids, Progress progress) {
  const IdSet unpinned = ids - parts_.pins.ids();
  {
    const std::vector<Source> fast = SourcesAmong(parts_.catalog.Tables()->Fast(), unpinned);
    const uint64_t bytes =
        RecordBytesOf(fast) + RecordBytesOf(ColdSources(parts_.catalog, unpinned));
    if (const uint64_t room = parts_.ledger.outlook().hot_capacity(); bytes > room) {
      return Error(ENOSPC, "that is {}, and the fast tier has room for {} of hot data",
                   FormatBytes(bytes), FormatBytes(room));
    }
    // What is there already must not be dropped to make room for the rest.
    for (const Source& source : fast) {
      ASSIGN_OR_RETURN(const Index entries, source.table->file->Entries(source.ids));
      for (const IndexEntry& entry : entries) {
        parts_.ralt.LogAccess(entry.id, entry.size, ralt::Access::kProven);
      }
    }
  }
  parts_.ralt.Drain();
  const uint64_t total = ids.size();
  uint64_t done = parts_.catalog.Tables()->FastAmong(ids).size();
  RETURN_IF_ERROR(Fetch(ids, unpinned, parts_.counters.promoted_by_hand_bytes,
                        [&](uint64_t count) { return progress(done += count, total); }));
  return parts_.database.Sync();
}

Status Fetcher::FetchPinned() {
  const MutexLock lock(pin_mutex_);
  if (!parts_.pins.TakeDisplaced()) return {};
  const SpaceOutlook outlook = parts_.ledger.outlook();
  if (outlook.use().pinned_bytes > outlook.pin_limit()) {
    log::Warning("{} is pinned, and the fast tier now has room for {}; unpin something",
                 FormatBytes(outlook.use().pinned_bytes), FormatBytes(outlook.pin_limit()));
    return {};
  }
  Status status = Fetch(parts_.pins.ids(), {}, parts_.counters.promoted_by_hand_bytes,
                        [](uint64_t) { return true; });
  if (!status.ok() && status.code() != EBADMSG) parts_.pins.NoteDisplaced();
  return status;
}

Worker::Delay Fetcher::Step() {
  Status status = MigratePopular();
  if (backoff_.waiting()) return backoff_.remaining();
  status.Update(FetchPinned());
  if (!status.ok()) return backoff_.NoteFailure("fetching from the slow disk", status);
  backoff_.NoteSuccess();
  return Worker::kUntilWoken;
}

Status Fetcher::MigratePopular() {
  const std::map<uint64_t, double> shares = parts_.slow_load.TakeShares(parts_.clock.Now());
  if (!parts_.techniques.popularity_migration || shares.empty()) return {};
  for (const TableRef& table : ClusteredTables(parts_.catalog, shares)) {
    parts_.ralt.Drain();
    const IdSet recent = parts_.ralt.RecentKeys(table->shape().first, table->shape().limit);
    const IdSet popular = WithBusyNeighbourhoods(recent) & table->use.live;
    const std::vector<Source> cold = ColdSources(parts_.catalog, popular);
    const bool pass_beats_seeks =
        !cold.empty() && cold.front().ids.size() * kBytesPerSeek > table->shape().file_bytes;
    // A guess must not displace objects that RALT has seen in use.
    const ralt::Stats admitted = parts_.ralt.stats();
    const uint64_t wanted_bytes = admitted.hot_bytes + admitted.trial_bytes + RecordBytesOf(cold);
    if (!pass_beats_seeks || wanted_bytes > parts_.ledger.outlook().hot_capacity()) continue;
    // They are only likely to be hot, and must earn their stay like any other.
    const uint64_t count = cold.front().ids.size();
    const uint64_t claimed_bytes = TableBytesAtMost(count, RecordBytesOf(cold));
    if (!parts_.budget.TryClaim(claimed_bytes, SsdBudget::Purpose::kTrial)) continue;
    const Pacer::FullSpeed full_speed;  // most readers are waiting for these very records
    const Status fetched = Fetch(popular, {}, parts_.counters.promoted_by_popularity_bytes,
                                 [](uint64_t) { return true; });
    parts_.budget.Settle(claimed_bytes, claimed_bytes);
    RETURN_IF_ERROR(fetched);
  }
  return {};
}

Status Fetcher::Fetch(const IdSet& ids, const IdSet& hot, Counter& bytes,
                      absl::FunctionRef<bool(uint64_t)> on_piece) {
  const Traffic::For cause(Traffic::Cause::kFetch);
  ObjectMap piece;
  uint64_t piece_bytes = 0;
  Status damage;
  const auto store_piece = [&]() -> Status {
    RETURN_IF_ERROR(Store(piece, hot, bytes));
    piece_bytes = 0;
    return on_piece(std::exchange(piece, {}).size()) ? Status() : Status(ECANCELED);
  };
  for (const Source& source : ColdSources(parts_.catalog, ids)) {
    RETURN_IF_ERROR(
        parts_.merger.Visit({source}, [&](ObjectId id, std::string_view record, Tier) -> Status {
          auto object = std::make_shared<std::string>();
          const Status decoded = DecodeRecord(id, record, *object);
          damage.Update(decoded);
          if (!decoded.ok()) return {};
          piece_bytes += object->size();
          piece.emplace(Number(id), std::move(object));
          return piece_bytes >= parts_.ledger.plan().bulk_bytes ? store_piece() : Status();
        }));
  }
  RETURN_IF_ERROR(store_piece());
  return damage;
}

Status Fetcher::Store(const ObjectMap& objects, const IdSet& hot, Counter& bytes) {
  if (objects.empty()) return {};
  std::string record;
  uint64_t record_bytes = 0;
  for (const auto& [id, object] : objects) {
    EncodeRecord(ObjectId{id}, *object, Tier::kFast, record);
    record_bytes += record.size();
    if (hot.Contains(id)) parts_.ralt.LogAccess(id, record.size(), ralt::Access::kProven);
  }
  parts_.ralt.Drain();
  ASSIGN_OR_RETURN(const Reservation room,
                   parts_.ledger.AwaitTable(TableBytesAtMost(objects.size(), record_bytes)));
  RETURN_IF_ERROR(parts_.merger.AddFastCopies(TableKind::kScattered, objects, bytes));
  parts_.fast_worker.Wake();
  return {};
}

}  // namespace hotrapfs::tiering
