#include "tiering/move/slow_policy.h"

#include <gtest/gtest.h>

namespace hotrapfs::tiering {
namespace {

TEST(SlowPolicy, ReclaimsTheDeadestTableOnlyIfTheTierOrThatTableIsDeadEnough) {
  EXPECT_EQ(ChooseReclaim({}, 0.2), std::nullopt);
  EXPECT_EQ(ChooseReclaim({{100, 100}, {100, 50}, {100, 100}}, 0.2), std::nullopt);
  EXPECT_EQ(ChooseReclaim({{100, 80}, {100, 50}, {100, 100}}, 0.2), 1);
  EXPECT_EQ(ChooseReclaim({{1000, 1000}, {100, 20}}, 0.2), 1);
}

TEST(SlowPolicy, FindsTheTablesOfDataThatCameInTurns) {
  // Tables 1 to 5 have a record of each of 50 groups, and tables 6 and 7 share one long group.
  std::vector<StoredRecord> sorted;
  for (uint64_t group = 0; group < 50; ++group) {
    for (uint64_t table = 1; table <= 5; ++table) {
      sorted.push_back({sorted.size(), table, group * 10'000, 10'000, {group}});
    }
  }
  for (uint64_t i = 0; i < 400; ++i) {
    sorted.push_back({sorted.size(), 6 + i / 200, i % 200 * 100'000, 100'000, {50}});
  }
  EXPECT_EQ(ScatteredTables(sorted).ToVector(), (std::vector<uint64_t>{1, 2, 3, 4, 5}));
  EXPECT_TRUE(IsScattered(std::span(sorted).first(250)));
  EXPECT_FALSE(IsScattered(std::span(sorted).last(400)));
}

}  // namespace

}  // namespace hotrapfs::tiering
