// The parts of RALT that need no disk.
#include <gtest/gtest.h>

#include <deque>
#include <map>
#include <numeric>
#include <random>
#include <thread>

#include "base/units.h"
#include "ralt/access_buffer.h"
#include "ralt/admission.h"
#include "ralt/format.h"
#include "ralt/hot_set.h"
#include "ralt/hot_set_tuner.h"
#include "ralt/threshold_sampler.h"

namespace hotrapfs::ralt {
namespace {

constexpr TierSizes kSizes = {
    .fast_size_bytes = kGiB, .hot_capacity_bytes = 700 * kMiB, .slow_data_bytes = 10 * kGiB};

AccessSummary ReadAt(std::initializer_list<Tick> ticks, uint32_t size_bytes = 100) {
  AccessSummary summary;
  for (const Tick tick : ticks) summary.AddRead(size_bytes, tick);
  return summary;
}

TEST(AccessSummaryTest, ScoreHalvesEachHalfLifeAlsoWhenTheClockWraps) {
  for (const Tick start : {Tick{0}, Tick{65530}}) {
    const auto later = static_cast<Tick>(start + static_cast<int>(kScoreHalfLifeTicks));
    EXPECT_FLOAT_EQ(ReadAt({start, later}).score, 1.5);
  }
}

TEST(AccessSummaryTest, ABurstIsLittleMoreThanOneReadAndAReadPastTheHorizonIsAFirst) {
  EXPECT_EQ(ScoreLevel(ReadAt({5, 5, 6}).key_class()), 0);
  EXPECT_NE(ReadAt({5, 5, 6}).key_class(), kReadOnceClass);
  EXPECT_GT(ScoreLevel(ReadAt({0, kHorizonTicks - 1}).key_class()), 0);
  EXPECT_EQ(ReadAt({0, kHorizonTicks}).key_class(), kReadOnceClass);
}

TEST(RaltFormatTest, PagesMergeAddReplaceAndErase) {
  constexpr uint64_t kFirst = 7 * kPageKeys;
  std::string older;
  for (const uint64_t place : {1, 2, 3, 1023}) AppendSummary(older, kFirst + place, ReadAt({5, 9}));
  std::string newer;
  AppendSummary(newer, kFirst, ReadAt({5}));
  AppendSummary(newer, kFirst + 2, ReadAt({5}));
  AppendSummary(newer, kFirst + 3, {});

  const std::string merged = MergePages(older, newer);
  std::map<uint64_t, float> scores;
  ForEachSummary(7, merged, [&](uint64_t key, const AccessSummary& summary) {
    scores[key - kFirst] = summary.score;
    EXPECT_EQ(FindSummary(merged, key).value().score, summary.score);
  });
  EXPECT_EQ(scores, (std::map<uint64_t, float>{{0, 1}, {1, 2}, {2, 1}, {1023, 2}}));
  EXPECT_FALSE(FindSummary(merged, kFirst + 3));
  EXPECT_FALSE(FindSummary(merged, kFirst + 4));
}

TEST(RaltFormatTest, SizesComeBackWithinOnePercent) {
  for (const uint32_t size : {1, 200, 32767, 32768, 32769, 100'000, 131'072}) {
    std::string page;
    AppendSummary(page, 0, ReadAt({0}, size));
    EXPECT_NEAR(FindSummary(page, 0).value().size_bytes, size, size * 0.01);
  }
}

TEST(RaltFormatTest, StateOfAnotherVersionOrLengthIsRefused) {
  Admission::State state{.ticks = 3.5};
  state.evidence.key_ticks.back().back() = 2;
  std::string bytes = EncodeState(state);
  EXPECT_EQ(DecodeState(bytes).value().ticks, 3.5);
  EXPECT_EQ(DecodeState(bytes).value().evidence.key_ticks, state.evidence.key_ticks);
  EXPECT_FALSE(DecodeState(bytes.substr(0, bytes.size() - 1)));
  EXPECT_FALSE(DecodeState(EncodeState({.cutoff = -1})));
  ++bytes[0];
  EXPECT_FALSE(DecodeState(bytes));
}

TEST(ThresholdSamplerTest, WeighsKeysByTheirSize) {
  ThresholdSampler sampler;
  // Ranks from 0.5 up have nine tenths of the size.
  for (int i = 0; i < 100'000; ++i) sampler.Add(i / 1e5, i < 50'000 ? 1000 : 9000);
  EXPECT_NEAR(sampler.ThresholdToKeep(sampler.total() / 10 * 9), 0.5, 0.05);
  EXPECT_NEAR(sampler.ThresholdToKeep(sampler.total() / 100 * 45), 0.75, 0.02);
  EXPECT_LT(sampler.ThresholdToKeep(sampler.total()), 0);
  EXPECT_GT(sampler.ThresholdToKeep(0), 1);
}

// Tunes over `summaries`, of which the first `hot_count` are hot. Returns the heat of those that
// are kept.
std::map<uint64_t, Heat> AfterTuning(const std::vector<AccessSummary>& summaries, size_t hot_count,
                                     Tick now) {
  Admission admission({.ticks = static_cast<double>(now)}, kSizes);
  HotSetTuner tuner(admission, kSizes);
  const auto before = [&](size_t key) { return key < hot_count ? Heat::kHot : Heat::kCold; };
  for (size_t key = 0; key < summaries.size(); ++key) tuner.Add(key, summaries[key], before(key));
  tuner.Settle();
  std::map<uint64_t, Heat> kept;
  for (size_t key = 0; key < summaries.size(); ++key) {
    const Heat heat = tuner.Review(key, summaries[key], before(key));
    if (tuner.Keeps(key, summaries[key], heat)) kept[key] = heat;
  }
  return kept;
}

int CountHot(const std::map<uint64_t, Heat>& keys, uint64_t first, uint64_t limit) {
  return std::count_if(keys.lower_bound(first), keys.lower_bound(limit),
                       [](const auto& entry) { return entry.second == Heat::kHot; });
}

TEST(HotSetTunerTest, AtCapacityTheLowestRanksCoolEvenIfTheyAreEqual) {
  std::vector<AccessSummary> summaries(300, ReadAt({0, 5, 10, 15, 20}, kMiB));
  summaries.resize(1000, ReadAt({10, 20}, kMiB));
  const auto kept = AfterTuning(summaries, 1000, 20);
  EXPECT_EQ(CountHot(kept, 0, 300), 300);
  EXPECT_NEAR(CountHot(kept, 0, 1000), 655, 25);
}

TEST(HotSetTunerTest, PhysicalLimitDropsTheOldestSummaries) {
  std::vector<AccessSummary> summaries(600, ReadAt({500}, kMiB));
  summaries.resize(10'000, ReadAt({400}, kMiB));
  const auto kept = AfterTuning(summaries, 0, 500);
  EXPECT_LT(kept.size(), 6500);
  EXPECT_EQ(std::distance(kept.begin(), kept.lower_bound(600)), 600);
}

// Admission with a map for its history, in which nothing ever cools.
class AdmissionTest : public ::testing::Test {
 protected:
  static constexpr uint32_t kSize = 128 * kKiB;
  static constexpr uint64_t kKeysPerFastSize = kGiB / kSize;

  Heat Read(uint64_t key) {
    auto& [summary, heat] = keys_[key];
    return heat = admission_.Read(summary, kSize, Access::kSlow, heat);
  }

  Admission admission_{{}, kSizes};
  std::map<uint64_t, std::pair<AccessSummary, Heat>> keys_;
  std::mt19937_64 random_{1};
};

TEST_F(AdmissionTest, ANewStoreTrustsASecondReadAndAFirstOnlyWithSpareRoom) {
  EXPECT_EQ(Read(0), Heat::kCold);
  EXPECT_EQ(Read(0), Heat::kHot);
  admission_.SetSpareBytes(kSize);
  EXPECT_EQ(Read(1), Heat::kOnTrial);
  EXPECT_EQ(Read(2), Heat::kCold);
}

TEST_F(AdmissionTest, ChanceRepeatsPromoteLittle) {
  constexpr uint64_t kReads = 4 * kKeysPerFastSize;
  uint64_t admitted = 0;
  for (uint64_t i = 0; i < kReads; ++i) {
    const uint64_t key = random_() % (10 * kKeysPerFastSize);
    if (keys_[key].second == Heat::kCold && Read(key) != Heat::kCold) ++admitted;
  }
  EXPECT_LT(admitted, kReads / 20);
}

TEST_F(AdmissionTest, FirstReadSufficesOnlyWhileKeysThatWereReadOnceComeBack) {
  uint64_t next = 1000;
  for (; next < kKeysPerFastSize; ++next) {
    Read(next);
    Read(next - 500);
  }
  EXPECT_EQ(Read(next++), Heat::kOnTrial);
  // Enough to move the clock on by twenty fast sizes.
  for (uint64_t cold = 0; cold < 20 * kKeysPerFastSize; ++cold) {
    AccessSummary summary;
    admission_.Read(summary, kSize, Access::kSlow, Heat::kCold);
  }
  EXPECT_EQ(Read(next), Heat::kCold);
}

TEST_F(AdmissionTest, FewerKeysAreHotWhileRetentionWritesMoreThanAPlainCacheWould) {
  // Three keys in five come back after each read.
  const auto count_hot = [&](uint64_t retained_bytes_per_read) {
    std::deque<uint64_t> due(500);
    std::iota(due.begin(), due.end(), keys_.size() + 1'000'000);
    uint64_t hot = 0;
    for (uint64_t i = 0; i < 4 * kKeysPerFastSize; ++i) {
      const uint64_t key = due.front();
      due.pop_front();
      keys_[key].second = Heat::kCold;
      if (Read(key) == Heat::kHot && i >= 3 * kKeysPerFastSize) ++hot;
      admission_.NoteRetained(retained_bytes_per_read);
      due.push_back(random_() % 5 < 3 ? key : random_());
    }
    return hot;
  };
  const uint64_t usual = count_hot(0);
  ASSERT_GT(usual, kKeysPerFastSize / 4);
  EXPECT_LT(count_hot(kSize / 2), usual / 4);
  count_hot(0);
  EXPECT_GT(count_hot(0), usual / 2);
}

TEST(HotSetTest, KnowsTheBytesOfAnyRangeOfKeys) {
  HotSet hot;
  for (uint64_t key = 0; key < 10'000; key += 2) hot.Add(key, key < 4096 ? 100 : 1000);
  hot.Add(UINT64_MAX - 1, 7);
  EXPECT_EQ(hot.BytesWithin(0, UINT64_MAX), hot.bytes());
  EXPECT_EQ(hot.BytesWithin(4086, 4106), 5 * 100 + 5 * 1000);
  EXPECT_EQ(hot.BytesWithin(20, 10), 0);
  IdSet gone;
  gone.AddRange(1, 9998);
  hot.Remove(gone);
  EXPECT_EQ(hot.count(), 3);
  EXPECT_EQ(hot.bytes(), 1107);
}

TEST(AccessBufferTest, RefusesWhenFullAndDeliversTheRestOnceInOrder) {
  AccessBuffer buffer;
  AccessBuffer::Batch batch;
  for (uint64_t i = 1; i <= AccessBuffer::kCapacity; ++i) ASSERT_EQ(buffer.Add({}), i);
  EXPECT_EQ(buffer.Add({}), 0);
  buffer.Take(batch);

  constexpr uint32_t kEach = 100'000;
  std::vector<uint32_t> next(3);
  std::vector<std::jthread> writers;
  for (uint64_t writer = 0; writer < next.size(); ++writer) {
    writers.emplace_back([&buffer, writer] {
      for (uint32_t i = 0; i < kEach;) i += buffer.Add({writer, i}) != 0 ? 1 : 0;
    });
  }
  uint64_t out_of_order = 0;
  for (uint64_t taken = 0; taken < next.size() * kEach; taken += batch.accesses.size()) {
    buffer.Take(batch);
    for (const LoggedAccess& access : batch.accesses) {
      if (access.size_bytes != next[access.key]++) ++out_of_order;
    }
  }
  EXPECT_EQ(out_of_order, 0);
}

}  // namespace
}  // namespace hotrapfs::ralt
