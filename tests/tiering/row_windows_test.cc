#include "tiering/database/row_windows.h"

#include <gtest/gtest.h>

#include <map>
#include <random>
#include <thread>

#include "tiering/format.h"

namespace hotrapfs::tiering {
namespace {

class Windows : public ::testing::Test {
 protected:
  static constexpr uint64_t kKeys = 20'000;

  // Odd keys are absent.
  Windows() {
    for (uint64_t i = 0; i < kKeys; i += 2) stored_[NumberedKey("a", i)] = std::to_string(i);
  }

  // Checks the answer of a window, if there is one, and says whether there was.
  bool Served(uint64_t number) {
    const auto scan = [&](std::string_view first, std::string_view limit,
                          RowWindows::Visitor visit) {
      ++scans_;
      auto row = stored_.lower_bound(std::string(first));
      for (uint64_t seen = 0; row != stored_.end() && row->first < limit; ++row) {
        if (seen++ == rows_until_failure_ || !visit(row->first, row->second)) return false;
      }
      return true;
    };
    const std::string key = NumberedKey("a", number);
    std::string value;
    std::optional<bool> exists = windows_.Find(key, &value);
    if (!exists) exists = windows_.Fill(key, &value, scan);
    if (!exists) return false;
    EXPECT_EQ(*exists, stored_.contains(key)) << number;
    EXPECT_TRUE(!*exists || value == stored_[key]) << number;
    return true;
  }

  std::map<std::string, std::string> stored_;
  RowWindows windows_;
  uint64_t scans_ = 0;
  uint64_t rows_until_failure_ = UINT64_MAX;
  std::mt19937_64 random_{1};
};

TEST_F(Windows, ServeNeighboursAndCostRandomLookupsLittle) {
  // Far more rows than the windows hold.
  for (uint64_t i = kKeys; i < 20 * kKeys; i += 2) stored_[NumberedKey("a", i)] = "more";
  for (uint64_t i = 0; i < 10'000; ++i) Served(random_() % (10 * kKeys) * 2);
  EXPECT_LT(scans_, 250);
  scans_ = 0;
  uint64_t served = 0;
  for (uint64_t i = 0; i < kKeys; ++i) served += Served(i) ? 1 : 0;
  EXPECT_GT(served, kKeys - 600);
  EXPECT_LT(scans_, kKeys / 100);
}

TEST_F(Windows, ServeManyWalksAtOnceWhicheverThreadAsks) {
  constexpr uint64_t kWalks = 20;
  uint64_t served = 0;
  for (uint64_t step = 0; step < kKeys / kWalks; step += 10) {
    std::jthread([&] {
      for (uint64_t walk = 0; walk < kWalks; ++walk) {
        for (uint64_t i = 0; i < 10; ++i)
          served += Served(walk * kKeys / kWalks + step + i) ? 1 : 0;
      }
    }).join();
  }
  EXPECT_GT(served, kKeys * 9 / 10);
  EXPECT_LT(scans_, kKeys / 100);
}

TEST_F(Windows, NeverOutliveAWriteOrCoverWhatAScanLeftOut) {
  uint64_t served = 0;
  for (uint64_t i = 0; i < kKeys; ++i) {
    if (random_() % 50 == 0) {
      const WriteVersion::Scope writing = windows_.BeginWrite();
      stored_[NumberedKey("a", i + random_() % 4)].assign(random_() % 10 == 0 ? 70'000 : 5, 'x');
      stored_.erase(NumberedKey("a", i + random_() % 4));
      EXPECT_FALSE(Served(i));
    }
    rows_until_failure_ = random_() % 100;
    served += Served(i + random_() % 8) ? 1 : 0;
  }
  EXPECT_GT(served, kKeys / 2);
}

}  // namespace
}  // namespace hotrapfs::tiering
