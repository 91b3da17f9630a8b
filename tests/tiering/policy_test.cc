#include <gtest/gtest.h>

#include <random>

#include "tests/support/expect.h"
#include "tests/support/scratch.h"
#include "tiering/format.h"
#include "tiering/move/compaction_policy.h"
#include "tiering/read/sweep_detector.h"
#include "tiering/space/space_plan.h"
#include "tiering/table/record.h"

namespace hotrapfs::tiering {
namespace {

using Positions = std::vector<size_t>;

TEST(Record, NoFlippedBitAndNoOtherIdGivesWrongBytes) {
  for (const Tier tier : {Tier::kFast, Tier::kSlow}) {
    for (const std::string& bytes : {test::RandomBytes(4200, 1), std::string(9000, 'a')}) {
      std::string record;
      std::string decoded;
      EncodeRecord(ObjectId{5}, bytes, tier, record);
      ASSERT_OK(DecodeRecord(ObjectId{5}, record, decoded));
      EXPECT_EQ(decoded, bytes);
      EXPECT_EQ(DecodeRecord(ObjectId{6}, record, decoded).code(), EBADMSG);
      for (size_t i = 0; i < record.size(); ++i) {
        std::string flipped = record;
        flipped[i] = static_cast<char>(flipped[i] ^ 1 << i % 8);
        ASSERT_EQ(DecodeRecord(ObjectId{5}, flipped, decoded).code(), EBADMSG) << i;
      }
    }
  }
}

TEST(Record, SlowTierCompressesWhatLz4CannotAndRandomBytesStayPlain) {
  std::string text = test::RandomBytes(64 * kKiB, 1);
  std::string record;
  EncodeRecord(ObjectId{1}, text, Tier::kSlow, record);
  EXPECT_TRUE(IsPlainRecord(record));
  EXPECT_EQ(PlainObjectSize(record.size()), text.size());
  for (char& byte : text) byte = static_cast<char>('0' + (byte & 63));  // like base64
  EncodeRecord(ObjectId{1}, text, Tier::kFast, record);
  EXPECT_TRUE(IsPlainRecord(record));
  EncodeRecord(ObjectId{1}, text, Tier::kSlow, record);
  EXPECT_LT(record.size(), text.size() * 8 / 10);
}

TEST(Format, IndexAroundAnIdIsItsBlock) {
  // A page may begin in the middle of a block.
  const Index page = {{3, 0, 10, true, false},
                      {4, 40, 10, true, true},
                      {6, 60, 10, false, false},
                      {9, 90, 10, true, true}};
  const auto around = [&](uint64_t id) {
    return test::Must(DecodeIndexAround(EncodeIndex(page), id));
  };
  EXPECT_EQ(around(3), Index{page[0]});
  for (const uint64_t id : {4, 5, 6}) EXPECT_EQ(around(id), (Index{page[1], page[2]}));
  EXPECT_EQ(around(9), Index{page[3]});
}

TEST(Format, ManifestNoticesDamage) {
  const Manifest manifest{"id", 2, 9, -5, 77, kGiB, {{"1-000004.sst", 6, 1000, 0, 12}}};
  std::string bytes = EncodeManifest(manifest);
  EXPECT_EQ(test::Must(DecodeManifest(bytes)), manifest);
  bytes[bytes.size() / 2] ^= 4;
  EXPECT_EQ(DecodeManifest(bytes).code(), EBADMSG);
}

TEST(Format, OnlyExactNamesAreSlowTables) {
  EXPECT_EQ(ParseSlowTableName("000000000001-0000000000ff-0000000a.sst")->limit, 255);
  EXPECT_FALSE(ParseSlowTableName("000000000001-0000000000ff-0000000a.sst.tmp"));
  EXPECT_FALSE(ParseSlowTableName("1-ff-a.sst"));
}

TEST(Eviction, TakesTheColdestTablesThenTheOldest) {
  const std::vector<Candidate> tables = {
      {1, 100, 80, 0, true}, {3, 100, 0, 0, true}, {2, 100, 0, 0, true}, {4, 100, 30, 0, true}};
  EXPECT_EQ(ChooseEviction(tables, 250, 100, false).victims, (Positions{2, 1, 3}));
  EXPECT_EQ(ChooseEviction(tables, 1000, 100, false).victims, (Positions{2, 1, 3}));
}

TEST(Eviction, WaitsForADemotionRatherThanRewriteHotTables) {
  const std::vector<Candidate> tables = {{1, 100, 80, 0, true}, {2, 100, 0, 0, false}};
  const Eviction patient = ChooseEviction(tables, 10, 100, false);
  EXPECT_TRUE(patient.victims.empty());
  EXPECT_TRUE(patient.wants_demotion);
  EXPECT_EQ(ChooseEviction(tables, 10, 100, true).victims, Positions{0});
}

TEST(Eviction, ObjectsOnTrialGiveWayToWritersButNotToPromotions) {
  const std::vector<Candidate> tables = {{1, 100, 0, 0, true, 100}, {2, 100, 0, 0, false}};
  EXPECT_EQ(ChooseEviction(tables, 10, 100, false, RoomFor::kWriters).victims, Positions{0});
  EXPECT_TRUE(ChooseEviction(tables, 10, 100, false, RoomFor::kPromotion).victims.empty());
}

TEST(Eviction, FallsBackToTheOldestUnpinnedTableWhenAllIsHot) {
  const std::vector<Candidate> tables = {
      {1, 100, 100, 100, true}, {3, 100, 100, 0, true}, {2, 100, 99, 0, true}};
  EXPECT_TRUE(ChooseEviction(tables, 10, 100, false).victims.empty());
  const Eviction urgent = ChooseEviction(tables, 10, 100, true);
  EXPECT_EQ(urgent.victims, Positions{2});
  EXPECT_EQ(urgent.retain, Retain::kPinned);
}

TEST(Rewriting, JoinsDeadHeavyNeighboursUpToOneTable) {
  const RewriteRules rules{1000, 0.2, 3};
  EXPECT_TRUE(ChooseRewrite({{1000, 900, 9}, {10, 10, 1}, {10, 10, 1}}, rules).empty());
  EXPECT_EQ(ChooseRewrite({{10, 10, 1}, {10, 10, 1}, {10, 10, 1}}, rules), (Positions{0, 1, 2}));
  EXPECT_EQ(ChooseRewrite({{1000, 900, 9}, {1000, 400, 4}, {1000, 500, 5}, {1000, 500, 5}}, rules),
            (Positions{1, 2}));
}

TEST(Rewriting, MergesSmallTablesAndLeavesALargerOneAlone) {
  EXPECT_EQ(ChooseMerge({{200, 200, 4}, {10, 10, 1}, {12, 12, 1}, {11, 11, 1}}, {1000, 0.5, 4}),
            (Positions{1, 3, 2}));
}

TEST(SpacePlan, SlowTablesAreWholeZonesOrDivideOne) {
  EXPECT_EQ(SpacePlan::For(100 * kGiB, 20 * kTiB, true).slow_table_bytes, 256 * kMiB);
  EXPECT_EQ(SpacePlan::For(700 * kMiB, 20 * kTiB, true).slow_table_bytes, 128 * kMiB);
  EXPECT_EQ(SpacePlan::For(100 * kGiB, 1000 * kMiB, true).slow_table_bytes, 32 * kMiB);
}

TEST(SpacePlan, GuidedPlacementLeavesDataWhatFixedMarginsKeepEmpty) {
  const SpaceUse quiet;
  for (const uint64_t size : {128 * kMiB, 320 * kMiB, 10 * kGiB, kTiB}) {
    const SpaceOutlook guided(SpacePlan::For(size, 10 * kTiB, true), quiet);
    const SpaceOutlook fixed(SpacePlan::For(size, 10 * kTiB, false), quiet);
    EXPECT_GT(guided.table_room(), static_cast<int64_t>(size * 95 / 100));
    EXPECT_GT(guided.table_room(), fixed.table_room());
    EXPECT_GT(guided.hot_capacity(), size * 6 / 10);
  }
}

TEST(Sweeps, RandomReadsAreNoneAndASequentialPassAmongThemIsOne) {
  constexpr uint64_t kObjects = 200000;
  SweepDetector detector;
  detector.SetObjectCount(kObjects);
  std::mt19937_64 random(1);
  const auto now = Clock::System().Now();
  int random_local = 0;
  int sequential_swept = 0;
  for (uint64_t i = 0; i < 20000; ++i) {
    random_local += detector.Note(random() % kObjects, 0, 4096, now).local;
    sequential_swept += detector.Note(kObjects + i, 0, 4096, now).sweep;
  }
  EXPECT_LT(random_local, 20);
  EXPECT_GT(sequential_swept, 19800);
}

}  // namespace
}  // namespace hotrapfs::tiering
