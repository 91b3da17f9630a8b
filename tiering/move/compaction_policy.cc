#include "tiering/move/compaction_policy.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/units.h"

namespace hotrapfs::tiering {
namespace {

// A table that is hotter than this would cost ten bytes written for each byte freed.
constexpr double kLeastScore = 0.1;

// What dropping a byte on trial loses, where a hot byte is one. For writers it is below a half, so
// that such a table goes before one that has yet to be demoted.
constexpr double kTrialLossForPromotion = 0.85;
constexpr double kTrialLossForWriters = 0.4;

double CostBenefit(const Candidate& table, RoomFor room_for) {
  const double trial_loss =
      room_for == RoomFor::kWriters ? kTrialLossForWriters : kTrialLossForPromotion;
  const double benefit = static_cast<double>(Excess(table.file_bytes, table.hot_bytes)) -
                         trial_loss * static_cast<double>(table.trial_bytes);
  return benefit / static_cast<double>(table.file_bytes * (table.backed ? 1 : 2));
}

template <typename Before>
std::vector<size_t> PositionsSortedBy(size_t count, Before before) {
  std::vector<size_t> positions(count);
  std::iota(positions.begin(), positions.end(), 0);
  std::sort(positions.begin(), positions.end(), before);
  return positions;
}

Eviction FallBackToOldest(const std::vector<Candidate>& tables, Eviction eviction) {
  const auto mostly_pinned = [&](size_t i) {
    return tables[i].pinned_bytes * 10 > tables[i].file_bytes * 9;
  };
  for (const size_t i : PositionsSortedBy(tables.size(), [&](size_t a, size_t b) {
         return std::pair(mostly_pinned(a), tables[a].number) <
                std::pair(mostly_pinned(b), tables[b].number);
       })) {
    if (!tables[i].backed) continue;
    // Pins give way only when no demotion could make the room instead.
    if (mostly_pinned(i) && eviction.wants_demotion) break;
    eviction.victims = {i};
    eviction.retain = mostly_pinned(i) ? Retain::kNothing : Retain::kPinned;
    break;
  }
  return eviction;
}

bool IsDeadHeavy(const Occupancy& table, const RewriteRules& rules) {
  const uint64_t dead = Excess(table.record_bytes, table.needed_bytes);
  return dead > 0 &&
         static_cast<double>(dead) >= static_cast<double>(table.record_bytes) * rules.dead_share;
}

// Adds `table` to `sum` unless the result would be too large for one table.
bool AddIfItFits(Occupancy& sum, const Occupancy& table, const RewriteRules& rules) {
  if (sum.needed_records > 0 && (sum.needed_bytes + table.needed_bytes > rules.target_bytes ||
                                 sum.needed_records + table.needed_records > kMaxRecordsPerTable)) {
    return false;
  }
  sum.needed_bytes += table.needed_bytes;
  sum.needed_records += table.needed_records;
  return true;
}

}  // namespace

Eviction ChooseEviction(const std::vector<Candidate>& tables, uint64_t shortage_bytes,
                        uint64_t retention_bytes, bool urgent, RoomFor room_for) {
  // Scores that differ by less than the error of their estimates leave it to age.
  const auto rank = [&](size_t i) {
    return std::pair(-std::lround(CostBenefit(tables[i], room_for) * 16), tables[i].number);
  };
  Eviction eviction;
  uint64_t freed = 0;
  uint64_t retained = 0;
  for (const size_t i :
       PositionsSortedBy(tables.size(), [&](size_t a, size_t b) { return rank(a) < rank(b); })) {
    const Candidate& table = tables[i];
    if (freed >= shortage_bytes) break;
    if (!table.backed) {
      eviction.wants_demotion = true;
      if (urgent) continue;
      break;
    }
    if (CostBenefit(table, room_for) < kLeastScore) continue;
    if (!eviction.victims.empty() && retained + table.hot_bytes > retention_bytes) break;
    eviction.victims.push_back(i);
    freed += table.file_bytes - table.hot_bytes;
    retained += table.hot_bytes;
  }
  return eviction.victims.empty() && urgent ? FallBackToOldest(tables, eviction) : eviction;
}

std::vector<size_t> ChooseRewrite(const std::vector<Occupancy>& tables, const RewriteRules& rules) {
  std::vector<size_t> group;
  Occupancy sum;
  bool frees_space = false;
  const auto worthwhile = [&] { return frees_space || group.size() >= rules.small_tables; };
  for (size_t i = 0; i < tables.size(); ++i) {
    const bool dead_heavy = IsDeadHeavy(tables[i], rules);
    const bool eligible = dead_heavy || tables[i].record_bytes < rules.target_bytes / 16;
    if (!eligible || !AddIfItFits(sum, tables[i], rules)) {
      if (worthwhile()) return group;
      group.clear();
      sum = eligible ? tables[i] : Occupancy();
    }
    if (eligible) group.push_back(i);
    frees_space |= dead_heavy;
  }
  return worthwhile() ? group : std::vector<size_t>();
}

std::vector<size_t> ChooseMerge(const std::vector<Occupancy>& tables, const RewriteRules& rules) {
  for (size_t i = 0; i < tables.size(); ++i) {
    if (IsDeadHeavy(tables[i], rules)) return {i};
  }
  std::vector<size_t> small = PositionsSortedBy(tables.size(), [&](size_t a, size_t b) {
    return tables[a].needed_bytes < tables[b].needed_bytes;
  });
  std::erase_if(small, [&](size_t i) {
    return tables[i].needed_bytes >= rules.target_bytes / kSmallTableDivisor;
  });
  if (small.size() < rules.small_tables) return {};
  // Takes the most tables whose largest is no larger than the others together.
  size_t count = 0;
  Occupancy sum;
  for (size_t n = 0; n < small.size() && AddIfItFits(sum, tables[small[n]], rules); ++n) {
    if (n > 0 && 2 * tables[small[n]].needed_bytes <= sum.needed_bytes + sum.needed_bytes / 4) {
      count = n + 1;
    }
  }
  small.resize(count);
  return small;
}

}  // namespace hotrapfs::tiering
