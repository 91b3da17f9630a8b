#include "ralt/sweep_history.h"

#include <gtest/gtest.h>

#include "ralt/format.h"

namespace hotrapfs::ralt {
namespace {

// Has room for 1,000 keys.
class SweepHistoryTest : public ::testing::Test {
 protected:
  static constexpr uint32_t kKeyBytes = 100;

  SweepHistoryTest() { history_.SetCapacity(1000 * kKeyBytes); }

  // The keys are scattered, as those of a mailbox are. Returns how many were swept often.
  uint64_t Sweep(uint64_t first, uint64_t count) {
    uint64_t often = 0;
    for (uint64_t i = first; i < first + count; ++i) {
      history_.NoteSwept(i * 997, kKeyBytes, {});
      often += history_.often().Contains(i * 997) ? 1 : 0;
    }
    return often;
  }
  uint64_t Pass(uint64_t first, uint64_t count) {
    const uint64_t often = Sweep(first, count);
    history_.EndPass();
    return often;
  }

  SweepHistory history_;
};

TEST_F(SweepHistoryTest, ThirdPassCountsWhateverBackupsComeBetween) {
  for (const uint64_t often : {0, 0, 600}) {
    EXPECT_EQ(Pass(50'000, 600), often);
    EXPECT_EQ(Pass(0, 60'000), 0);
  }
}

TEST_F(SweepHistoryTest, SetsThatDoNotFitTogetherNeverCount) {
  for (int day = 0; day < 5; ++day) EXPECT_EQ(Pass(0, 600) + Pass(600, 600), 0);
}

TEST_F(SweepHistoryTest, StartingOverEndsAPassAndAFewRereadsDoNot) {
  for (uint64_t i = 1; i < 300; ++i) {
    Sweep(i, 1);
    if (i > 10) Sweep(i / 2, 1);
  }
  EXPECT_TRUE(history_.passes().empty());
  Sweep(1, 299);
  EXPECT_GT(Sweep(1, 299), 250);
}

TEST_F(SweepHistoryTest, SetThatOnlyBackupsStillReadIsForgotten) {
  Pass(0, 500);
  Pass(0, 500);
  for (int night = 0; night < 20; ++night) Pass(0, 2000);
  EXPECT_TRUE(history_.often().empty());
}

TEST_F(SweepHistoryTest, PassesSurviveEncodingAndNoShorterEncodingDecodes) {
  Pass(0, 500);
  Pass(250, 500);
  const std::string bytes = EncodePasses(history_.passes());
  const SweepHistory decoded(DecodePasses(bytes).value());
  EXPECT_EQ(decoded.PassesOf(0), 1);
  EXPECT_EQ(decoded.PassesOf(uint64_t{300} * 997), 2);
  EXPECT_FALSE(DecodePasses(bytes.substr(0, bytes.size() - 1)));
}

}  // namespace
}  // namespace hotrapfs::ralt
