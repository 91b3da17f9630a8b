#include "tiering/move/cross_tier_compaction.h"

#include <algorithm>

#include "base/log.h"

namespace hotrapfs::tiering {
namespace {

// The part of a table's file that belongs to `count` of its live records of average size.
uint64_t ShareOfFile(const Table& table, uint64_t count) {
  if (count == 0) return 0;
  const double live_share = static_cast<double>(table.use.live_bytes) /
                            static_cast<double>(std::max<uint64_t>(table.shape().record_bytes, 1));
  return static_cast<uint64_t>(static_cast<double>(table.shape().file_bytes * count) * live_share /
                               static_cast<double>(table.use.live.size()));
}

bool HasUnbacked(const std::vector<Candidate>& tables) {
  return std::any_of(tables.begin(), tables.end(),
                     [](const Candidate& table) { return !table.backed; });
}

}  // namespace

Status CrossTierCompaction::MakeRoom(uint64_t promoted_bytes) {
  const Counter& taken_along = parts_.counters.promoted_by_compaction_bytes;
  const uint64_t all_promoted_bytes = taken_along.value() + promoted_bytes;
  // The bound keeps a stream of writers from starving the fast-tier thread's other duties.
  for (int round = 0; round < 16; ++round) {
    ASSIGN_OR_RETURN(const uint64_t leaving_bytes, parts_.catalog.Purge(Tier::kFast));
    const SpaceLedger::Shortage shortage = parts_.ledger.shortage();
    const uint64_t still_to_come = Excess(all_promoted_bytes, taken_along.value());
    // Dropped tables may be held by a demotion that a stalled disk keeps from ending.
    const int64_t bytes =
        shortage.bytes +
        static_cast<int64_t>(still_to_come - (shortage.urgent ? 0 : leaving_bytes));
    if (bytes <= 0) return {};

    Candidates listed = ListCandidates();
    // With nothing to demote, there is no slow disk to spare either.
    const bool promoting = promoted_bytes > 0 || !HasUnbacked(listed.candidates);
    const Eviction eviction =
        ChooseEviction(listed.candidates, bytes, parts_.ledger.plan().scattered_bytes,
                       shortage.urgent, promoting ? RoomFor::kPromotion : RoomFor::kWriters);
    if (eviction.wants_demotion) parts_.ledger.RequestDemotion();
    if (eviction.victims.empty()) return {};
    std::vector<TableRef> victims;
    for (const size_t position : eviction.victims) victims.push_back(listed.tables[position]);
    listed = {};
    if (eviction.retain != Retain::kHot) parts_.counters.fallback_compactions.Add();
    const Counter& retained = parts_.counters.retained_bytes;
    const uint64_t retained_before = retained.value();
    RETURN_IF_ERROR(Compact(std::move(victims), eviction.retain));
    // Writers may have been short of room too, and answer for their share.
    parts_.ralt.NoteRetained((retained.value() - retained_before) *
                             std::min<uint64_t>(100, 100 * still_to_come / bytes) / 100);
  }
  parts_.worker.Wake();
  return {};
}

void CrossTierCompaction::ReportSpace(uint64_t old_below) {
  uint64_t hot_bytes = 0;
  uint64_t long_cold_bytes = 0;
  for (const Candidate& table : ListCandidates().candidates) {
    if (!table.backed) continue;
    hot_bytes += table.hot_bytes;
    // A table that is mostly wanted would not be the one to go.
    const uint64_t cold_bytes = table.file_bytes - table.hot_bytes - table.trial_bytes;
    if (table.number < old_below && cold_bytes > table.file_bytes / 2)
      long_cold_bytes += cold_bytes;
  }
  const uint64_t ralt_bytes = parts_.ralt.DemandBytes();
  parts_.ledger.UpdateWithoutWaking([&](SpaceUse& use) {
    use.hot_bytes = hot_bytes;
    use.ralt_bytes = ralt_bytes;
  });
  const SpaceOutlook outlook = parts_.ledger.outlook();
  parts_.ralt.SetTierSizes(outlook.hot_capacity(),
                           parts_.catalog.Tables()->slow_totals().live_bytes);
  parts_.ralt.SetSpareBytes(outlook.spare_room() + long_cold_bytes);
}

IdSet CrossTierCompaction::IdsToRetain(Retain retain) const {
  IdSet ids = retain == Retain::kNothing ? IdSet() : parts_.pins.ids();
  if (retain == Retain::kHot && parts_.techniques.retention) {
    ids |= parts_.ralt.HotKeys(0, UINT64_MAX);
  }
  return ids;
}

CrossTierCompaction::Candidates CrossTierCompaction::ListCandidates() const {
  const IdSet pinned = IdsToRetain(Retain::kPinned);
  const IdSet hot = IdsToRetain(Retain::kHot) - pinned;
  const IdSet on_trial = parts_.ralt.KeysOnTrial() - pinned;
  const auto snapshot = parts_.catalog.Tables();
  Candidates listed{snapshot->Fast()};
  for (const TableRef& table : listed.tables) {
    const TableShape& shape = table->shape();
    const uint64_t pinned_bytes = ShareOfFile(*table, table->use.live.CountCommon(pinned));
    uint64_t hot_bytes = ShareOfFile(*table, table->use.live.CountCommon(hot));
    // A run has all of its range, for which RALT knows the sizes as well as the count. Its figure
    // is coarse, though, so it may only correct the count so far.
    if (shape.kind == TableKind::kRun && hot_bytes > 0) {
      hot_bytes =
          std::clamp(parts_.ralt.HotBytes(shape.first, shape.limit), hot_bytes / 2, hot_bytes * 2);
    }
    hot_bytes = std::min(hot_bytes + pinned_bytes, shape.file_bytes);
    const uint64_t trial_bytes = std::min(
        ShareOfFile(*table, table->use.live.CountCommon(on_trial)), shape.file_bytes - hot_bytes);
    listed.candidates.push_back({shape.number, shape.file_bytes, hot_bytes, pinned_bytes,
                                 snapshot->IsBacked(*table), trial_bytes});
  }
  return listed;
}

// Promotion by compaction: the table that is about to be written takes these along.
ObjectMap CrossTierCompaction::HotInPromotionCache() const {
  if (!parts_.techniques.promotion_by_compaction) return {};
  ObjectMap objects = parts_.promotions.Peek();
  uint64_t bytes = 0;
  std::erase_if(objects, [&](const ObjectMap::value_type& object) {
    if (parts_.techniques.hotness_check && !parts_.ralt.IsHot(object.first)) return true;
    return (bytes += object.second->size()) > parts_.ledger.plan().scattered_bytes / 4 * 3;
  });
  return objects;
}

Status CrossTierCompaction::Compact(std::vector<TableRef> victims, Retain retain) {
  ObjectMap promoted = HotInPromotionCache();
  IdSet to_retain = IdsToRetain(retain);
  // Pins are the owner's orders, and are kept whatever the budget says.
  const IdSet to_pay_for = to_retain - parts_.pins.ids();
  uint64_t claimed_bytes =
      promoted.empty() ? 0 : TableBytesAtMost(promoted.size(), TotalBytes(promoted));
  for (const TableRef& victim : victims) {
    const IdSet ids = victim->use.live & to_pay_for;
    if (!ids.empty()) claimed_bytes += TableBytesAtMost(ids.size(), victim->file->RecordBytes(ids));
  }
  if (claimed_bytes > 0 && !parts_.budget.TryClaim(claimed_bytes, SsdBudget::Purpose::kHot)) {
    claimed_bytes = 0;
    to_retain -= to_pay_for;
    promoted.clear();
  }

  std::vector<Source> sources;
  std::vector<Reservation> room;
  uint64_t retained_bytes = 0;
  uint64_t live_bytes = 0;
  for (size_t i = 0; i < victims.size(); ++i) {
    Source source{victims[i], victims[i]->use.live & to_retain};
    if (!source.ids.empty()) {
      const uint64_t bytes = source.table->file->RecordBytes(source.ids);
      if (auto reservation = parts_.ledger.TryTable(TableBytesAtMost(source.ids.size(), bytes))) {
        room.push_back(std::move(*reservation));
        sources.push_back(std::move(source));
        retained_bytes += bytes;
      } else if (i > 0) {
        victims.resize(i);  // the others make room for this one's turn
        break;
      }
    }
    live_bytes += victims[i]->use.live_bytes;
  }

  if (auto reservation =
          parts_.ledger.TryTable(TableBytesAtMost(promoted.size(), TotalBytes(promoted)))) {
    room.push_back(std::move(*reservation));
  } else {
    promoted.clear();
  }
  Result<NewTable> written =
      parts_.merger.Write({parts_.catalog.NewNumber(), TableKind::kScattered}, sources, promoted);
  if (!written.ok()) {
    // The slow tier has all of these, so making room need not depend on keeping them.
    log::Warning("hot objects leave the fast tier: {}", written.status().message());
    written = NewTable();
    promoted.clear();
    retained_bytes = 0;
  }

  parts_.budget.Settle(claimed_bytes, written->shape.file_bytes);
  MovementCounters& counters = parts_.counters;
  counters.cross_tier_compactions.Add();
  counters.retained_bytes.Add(retained_bytes);
  counters.dropped_bytes.Add(Excess(live_bytes, retained_bytes));
  counters.promoted_by_compaction_bytes.Add(Excess(written->shape.record_bytes, retained_bytes));
  counters.promoted_records.Add(promoted.size());
  const IdSet promoted_ids = IdsOf(promoted);
  const IdSet pins_left_out = parts_.pins.ids() - written->Ids();
  const bool displaces_pins = std::any_of(
      victims.begin(), victims.end(),
      [&](const TableRef& victim) { return victim->use.live.CountCommon(pins_left_out) > 0; });
  RETURN_IF_ERROR(parts_.catalog.Apply([&](Catalog::Edit& edit) {
    IdSet live = edit.tables().SlowAmong(promoted_ids) - edit.tables().FastAmong(promoted_ids);
    for (const TableRef& victim : victims) {
      const TableRef current = edit.Current(victim->shape());
      if (!current) continue;
      live |= current->use.live;
      edit.Drop(*current);
    }
    edit.Add(std::move(*written), live);
  }));
  parts_.promotions.Erase(promoted_ids);
  for (const TableRef& victim : victims) parts_.ralt.EndTrials(victim->use.live);
  if (displaces_pins) parts_.pins.NoteDisplaced();
  return {};
}

}  // namespace hotrapfs::tiering
