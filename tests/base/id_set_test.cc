#include "base/id_set.h"

#include <gtest/gtest.h>

#include <random>
#include <set>

namespace hotrapfs {
namespace {

TEST(IdSet, AgreesWithAnOrderedSetAcrossThe32BitBoundary) {
  constexpr uint64_t kBase = (uint64_t{1} << 32) - 100000;
  std::mt19937_64 random(1);
  IdSet set;
  std::set<uint64_t> model;
  for (int step = 0; step < 600; ++step) {
    const uint64_t first = kBase + random() % 200000;
    const uint64_t limit = first + random() % (step % 50 == 0 ? 9000 : 40);
    IdSet range;
    range.AddRange(first, limit);
    const std::vector<uint64_t> within(model.lower_bound(first), model.lower_bound(limit));
    ASSERT_EQ(set.Within(first, limit).ToVector(), within);
    ASSERT_EQ((set & range).ToVector(), within);
    ASSERT_EQ(set.CountCommon(range), within.size());
    if (random() % 3 == 0) {
      set -= range;
      for (const uint64_t id : within) model.erase(id);
    } else {
      set |= range;
      for (uint64_t id = first; id < limit; ++id) model.insert(id);
    }
    if (step % 7 == 0) set.Shrink();
  }
  EXPECT_EQ(set.ToVector(), std::vector<uint64_t>(model.begin(), model.end()));
  EXPECT_EQ(set.front(), *model.begin());
  EXPECT_EQ(set.back(), *model.rbegin());
  EXPECT_EQ(IdSet::Decode(set.Encode()), set);
}

TEST(IdSet, IsEmptyOnceItsLastMemberLeaves) {
  IdSet set;
  set.Add(7);
  set.Remove(7);
  EXPECT_TRUE(set.empty());
  EXPECT_FALSE(set.Contains(7));
}

TEST(IdSet, RefusesATruncatedEncoding) {
  IdSet set;
  set.AddRange(1, 1000);
  const std::string bytes = set.Encode();
  EXPECT_FALSE(IdSet::Decode(bytes.substr(0, bytes.size() - 1)).has_value());
}

}  // namespace
}  // namespace hotrapfs
