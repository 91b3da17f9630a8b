// The parts of RALT that need no disk.
#include <gtest/gtest.h>

#include <map>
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
  for (const Tick tick : ticks) summary.AddRead(size_bytes, {tick, tick});
  return summary;
}

AccessSummary Hot(AccessSummary summary) {
  summary.hot = true;
  return summary;
}

TEST(AccessSummaryTest, ScoreHalvesEachHalfLifeAlsoWhenTheClockWraps) {
  for (const Tick start : {Tick{0}, Tick{65530}}) {
    const auto later = static_cast<Tick>(start + static_cast<int>(kScoreHalfLifeTicks));
    EXPECT_FLOAT_EQ(ReadAt({start, start}).ScoreAt(later), 1);
  }
}

TEST(AccessSummaryTest, MergingEqualsCountingInOneSummary) {
  const AccessSummary merged = Merge(ReadAt({1, 50}), ReadAt({90, 200}));
  EXPECT_FLOAT_EQ(merged.score, ReadAt({1, 50, 90, 200}).score);
  EXPECT_EQ(merged.last.read, 200);
  EXPECT_EQ(merged.counter, kCounterMax);
}

TEST(AccessSummaryTest, HoweverHotAKeyWasItsCounterRunsOut) {
  const AccessSummary summary = Hot(ReadAt({0, 0, 0, 0, 0, 0, 0, 0}));
  const auto lifetime = static_cast<Tick>(kCounterMax * kCounterPeriodTicks);
  EXPECT_TRUE(summary.StableAt(lifetime - 1));
  EXPECT_FALSE(summary.StableAt(lifetime));
}

TEST(RaltFormatTest, PagesMergeAddReplaceAndErase) {
  constexpr uint64_t kFirst = 7 * kPageKeys;
  std::string older;
  for (const uint64_t place : {1, 2, 3, 1023}) AppendSummary(older, kFirst + place, ReadAt({5, 5}));
  AccessSummary replacement = ReadAt({5});
  replacement.replaces_older = true;
  std::string newer;
  AppendSummary(newer, kFirst, ReadAt({5}));
  AppendSummary(newer, kFirst + 1, ReadAt({5}));
  AppendSummary(newer, kFirst + 2, replacement);
  AppendSummary(newer, kFirst + 3, {.replaces_older = true});

  const std::string merged = MergePages(older, newer);
  std::map<uint64_t, float> scores;
  ForEachSummary(7, merged, [&](uint64_t key, const AccessSummary& summary) {
    scores[key - kFirst] = summary.score;
    EXPECT_EQ(FindSummary(merged, key).value().score, summary.score);
  });
  EXPECT_EQ(scores, (std::map<uint64_t, float>{{0, 1}, {1, 3}, {2, 1}, {1023, 2}}));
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
  std::string bytes = EncodeState({.read_ticks = 3.5, .chance_repeats = 2});
  EXPECT_EQ(DecodeState(bytes).value().read_ticks, 3.5);
  EXPECT_EQ(DecodeState(bytes).value().chance_repeats, 2);
  EXPECT_FALSE(DecodeState(bytes.substr(0, bytes.size() - 1)));
  EXPECT_FALSE(DecodeState(EncodeState({.miss_ticks = -1})));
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

// Tunes over `summaries`, evicts, and returns those that are left.
std::map<uint64_t, AccessSummary> AfterEviction(const std::vector<AccessSummary>& summaries,
                                                Tick now, Limits* limits) {
  HotSetTuner tuner({now, now}, kSizes, /*arriving=*/false);
  for (size_t key = 0; key < summaries.size(); ++key) tuner.Add(key, summaries[key]);
  *limits = tuner.limits();
  const std::optional<Eviction> eviction = tuner.PlanEviction();
  std::map<uint64_t, AccessSummary> left;
  for (size_t key = 0; key < summaries.size(); ++key) {
    AccessSummary summary = summaries[key];
    if (!eviction || eviction->Apply(key, summary)) left[key] = summary;
  }
  return left;
}

int CountHot(const std::map<uint64_t, AccessSummary>& summaries, uint64_t first, uint64_t limit) {
  return std::count_if(summaries.lower_bound(first), summaries.lower_bound(limit),
                       [](const auto& entry) { return entry.second.hot; });
}

TEST(HotSetTunerTest, LimitFollowsTheStableKeysAndUnstableOnesGoFirstWhateverTheirScore) {
  std::vector<AccessSummary> summaries(100, Hot(ReadAt({1000}, kMiB)));
  AccessSummary expired = Hot(ReadAt({0}, kMiB));
  expired.score = 1e6;
  summaries.resize(400, expired);
  Limits limits;
  const auto left = AfterEviction(summaries, 1000, &limits);
  EXPECT_EQ(limits.hot_bytes, (100 + 70) * kMiB);
  EXPECT_GE(CountHot(left, 0, 100), 95);
  EXPECT_LE(CountHot(left, 100, 400), 10);
}

TEST(HotSetTunerTest, AtCapacityTheLowestScoresCoolEvenIfTheyAreEqual) {
  std::vector<AccessSummary> summaries(300, Hot(ReadAt({0, 0, 0}, kMiB)));
  summaries.resize(1000, Hot(ReadAt({0, 0}, kMiB)));
  Limits limits;
  const auto left = AfterEviction(summaries, 0, &limits);
  EXPECT_EQ(limits.hot_bytes, kSizes.hot_capacity_bytes);
  EXPECT_EQ(CountHot(left, 0, 300), 300);
  EXPECT_NEAR(CountHot(left, 0, 1000), 630, 25);
}

TEST(HotSetTunerTest, PhysicalLimitDropsOldSummariesAndKeepsTheWindow) {
  std::vector<AccessSummary> summaries(600, ReadAt({500}, kMiB));
  summaries.resize(5000, ReadAt({400, 400}, kMiB));
  Limits limits;
  const auto left = AfterEviction(summaries, 500, &limits);
  EXPECT_LT(left.size(), limits.summaries);
  EXPECT_LT(limits.summaries, 1500);
  EXPECT_EQ(std::distance(left.begin(), left.lower_bound(600)), 600);
}

// Admission with a map for its history, in which nothing is ever evicted.
class AdmissionTest : public ::testing::Test {
 protected:
  static constexpr uint32_t kSize = 64 * kKiB;

  bool Read(uint64_t key, Access access = Access::kSlow) {
    AccessSummary& summary = summaries_[key];
    if (admission_.Read({key, kSize, access}, summary, sizes_)) summary.hot = true;
    return summary.hot;
  }

  // Returns the share of these slow reads that made a key hot.
  double ReadUniformly(uint64_t keys, int reads) {
    int admitted = 0;
    for (int i = 0; i < reads; ++i) {
      const uint64_t key = random_() % keys;
      if (!summaries_[key].hot && Read(key)) ++admitted;
    }
    return static_cast<double>(admitted) / reads;
  }

  TierSizes sizes_ = kSizes;
  Admission admission_;
  std::map<uint64_t, AccessSummary> summaries_;
  std::mt19937_64 random_{1};
};

TEST_F(AdmissionTest, SecondReadCountsOnlyWithinTheWindow) {
  EXPECT_FALSE(Read(0));
  EXPECT_FALSE(Read(1));
  EXPECT_TRUE(Read(1));
  for (uint64_t key = 2; key < kGiB / kSize; ++key) ASSERT_FALSE(Read(key));
  EXPECT_FALSE(Read(0, Access::kFast));
}

TEST_F(AdmissionTest, ChanceRepeatsPromoteLittleEvenWithLittleSlowData) {
  sizes_.slow_data_bytes = 3 * kGiB;
  const uint64_t slow_only_keys = (sizes_.slow_data_bytes - 800 * kMiB) / kSize;
  EXPECT_LT(ReadUniformly(slow_only_keys, 60'000), 0.01);

  constexpr uint64_t kWanted = 1 << 30;
  EXPECT_FALSE(Read(kWanted));
  EXPECT_FALSE(Read(kWanted));
  EXPECT_TRUE(Read(kWanted));
}

TEST_F(AdmissionTest, FirstReadSufficesOnlyWhileAHotSetArrives) {
  ReadUniformly(4000, 3000);
  EXPECT_TRUE(Read(5000));
  EXPECT_FALSE(summaries_[5000].StableAt(admission_.now().read));
  for (uint64_t key = 10'000; key < 30'000; ++key) Read(key);
  EXPECT_FALSE(Read(5001));
}

TEST_F(AdmissionTest, AfterMuchDisplacementANewcomerMustOutscoreTheDisplaced) {
  admission_.NoteDisplaced(2 * sizes_.hot_capacity_bytes, 1.1F, sizes_);
  for (int read = 1; read <= 4; ++read) EXPECT_FALSE(Read(0));
  EXPECT_TRUE(Read(0));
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
