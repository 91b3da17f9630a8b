#include "tiering/read/sweep_detector.h"

#include <algorithm>
#include <bit>
#include <utility>

#include "base/units.h"

namespace hotrapfs::tiering {
namespace {

constexpr auto kRelaxed = std::memory_order_relaxed;

constexpr uint64_t kIdsPerRegion = 64;
constexpr int kLocalIds = 4;
constexpr int kDenseIds = 32;
// A sweep is at least this many small objects, or about 2 MiB of large ones. Anything shorter is
// somebody reading a few files.
constexpr int64_t kSweepStreak = 64;
constexpr int64_t kMaxStreak = 512;
constexpr int64_t kStreakPenalty = 4;
constexpr std::chrono::seconds kVisitLength(2);

}  // namespace

SweepDetector::SweepDetector() : regions_(16384), visits_(1024) { SetObjectCount(0); }

void SweepDetector::SetObjectCount(uint64_t count) {
  // Uniform reads then continue an episode one time in sixteen.
  const uint64_t ticks = std::clamp<uint64_t>(count / kIdsPerRegion / 16, 8, 1024);
  if (ticks != patience_ticks_.load(kRelaxed)) patience_ticks_.store(ticks, kRelaxed);
}

ReadPattern SweepDetector::Note(uint64_t id, uint32_t offset, uint32_t size, Instant now,
                                bool announced) {
  Visit& visit = visits_[id % visits_.size()];
  const MutexLock lock(visit.mutex);
  const bool disjoint = offset >= visit.end || offset + size <= visit.start;
  if (visit.id == id && disjoint && now - visit.time < kVisitLength) {
    visit.start = std::min(visit.start, offset);
    visit.end = std::max(visit.end, offset + size);
    visit.pattern.continues = true;
  } else {
    visit.id = id;
    visit.start = offset;
    visit.end = offset + size;
    visit.pattern = NoteAccess(id, size, announced);
  }
  visit.time = now;
  return visit.pattern;
}

ReadPattern SweepDetector::NoteAccess(uint64_t id, uint32_t size, bool announced) {
  const uint64_t tick = tick_.fetch_add(1, kRelaxed);
  const uint64_t number = id / kIdsPerRegion;
  const uint64_t bit = uint64_t{1} << id % kIdsPerRegion;
  const bool follows_dense = id % kIdsPerRegion < kLocalIds && IsDenseNow(number - 1, tick);

  Region& region = regions_[number % regions_.size()];
  const MutexLock lock(region.mutex);
  if (std::exchange(region.number, number) != number) region.episode = 0;
  if (region.episode == 0 || Excess(tick, region.last_tick) > patience_ticks_.load(kRelaxed)) {
    region.episode = 0;
    region.follows_dense = follows_dense;
  }
  ReadPattern pattern;
  if ((region.episode & bit) == 0) {
    region.episode |= bit;
    region.last_tick = tick;
    const int count = std::popcount(region.episode);
    pattern.local = region.follows_dense || count >= kLocalIds;
    pattern.in_order = region.episode / 2 < bit && (region.follows_dense || count >= kDenseIds);
  }

  pattern.local |= announced;
  // Races lose a step now and then, which a heuristic can bear.
  const int64_t step = pattern.local ? 1 + size / (32 * kKiB) : -kStreakPenalty;
  const int64_t before = streak_.load(kRelaxed);
  const int64_t streak = std::clamp<int64_t>(before + step, 0, kMaxStreak);
  if (streak != before) streak_.store(streak, kRelaxed);
  // Deep in a sweep, even the first reads in a region belong to it.
  pattern.sweep = (pattern.local && region.follows_dense) ||
                  streak >= (pattern.local ? kSweepStreak : 2 * kSweepStreak);
  return pattern;
}

bool SweepDetector::IsDenseNow(uint64_t region_number, uint64_t tick) {
  Region& region = regions_[region_number % regions_.size()];
  const MutexLock lock(region.mutex);
  return region.number == region_number && std::popcount(region.episode) >= kDenseIds &&
         Excess(tick, region.last_tick) <= patience_ticks_.load(kRelaxed);
}

}  // namespace hotrapfs::tiering
