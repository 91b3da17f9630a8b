// Rows on their way from a commit through the pending rows to RocksDB and the DRAM cache.

#include <atomic>
#include <map>
#include <random>
#include <thread>

#include "tests/tiering/engine_fixture.h"
#include "tiering/database/pending_rows.h"
#include "tiering/format.h"

namespace hotrapfs::tiering {
namespace {

using test::Must;
using RowList = std::vector<std::pair<std::string, std::string>>;

class Rows : public EngineTest {
 protected:
  Rows() {
    options_.cached_row_kinds = "c";
    options_.cache.size_bytes = 8 * kMiB;
    Reopen();
  }

  std::optional<std::string> Row(const std::string& key) {
    std::string value;
    return Must(engine_->Get(key, &value)) ? std::optional(value) : std::nullopt;
  }

  RowList Listed(const std::string& first, const std::string& limit, bool forwards = true,
                 size_t most = SIZE_MAX) {
    RowList rows;
    const auto keep = [&](std::string_view key, std::string_view value) {
      rows.emplace_back(key, value);
      return rows.size() < most;
    };
    Must(forwards ? engine_->Scan(first, limit, keep) : engine_->ScanBackwards(first, limit, keep));
    return rows;
  }
};

TEST_F(Rows, AgreeWithAMapWhereverTheyLie) {
  std::mt19937_64 random(1);
  const auto any_key = [&] { return NumberedKey(random() % 2 == 0 ? "c" : "p", random() % 300); };
  std::map<std::string, std::string> model;
  for (int step = 0; step < 6000; ++step) {
    {
      const auto transaction = Must(engine_->Begin(Intent::kKeep));
      for (uint64_t changes = 1 + random() % 4; changes > 0; --changes) {
        const std::string key = any_key();
        if (random() % 3 == 0) {
          transaction->Delete(key);
          model.erase(key);
        } else {
          const size_t size = random() % 2000 == 0 ? PendingRows::kCapacityBytes : random() % 80;
          transaction->Put(key, model[key] = test::RandomBytes(size, random()));
        }
      }
      if (random() % 1000 == 0) transaction->Add("an object, which goes straight to the log");
      ASSERT_OK(transaction->Commit());
    }
    if (random() % 1000 == 0) Must(engine_->Sync());
    if (random() % 1500 == 0) Reopen();

    const std::string key = any_key();
    ASSERT_EQ(Row(key), model.contains(key) ? std::optional(model[key]) : std::nullopt) << step;
    if (step % 8 != 0) continue;
    const std::string limit = std::max(key, any_key()) + '\0';
    const bool forwards = random() % 2 == 0;
    const size_t most = 1 + random() % 100;
    RowList expected(model.lower_bound(key), model.lower_bound(limit));
    if (!forwards) std::ranges::reverse(expected);
    expected.resize(std::min(most, expected.size()));
    ASSERT_EQ(Listed(key, limit, forwards, most), expected) << step;
  }
}

TEST_F(Rows, RacingReadersSeeWholeCommitsAndNoStaleValue) {
  constexpr uint64_t kRows = 96;
  constexpr uint64_t kCommits = 6000;
  // Commit n writes n to two rows, so that they take turns in each place where a row can be.
  const auto key_of = [](uint64_t commit, uint64_t half) {
    return NumberedKey("c", commit % kRows + half * kRows);
  };
  const auto commit = [&](uint64_t number) {
    const auto transaction = Must(engine_->Begin(Intent::kKeep));
    const std::string value = std::to_string(number) + std::string(400, ' ');
    for (const uint64_t half : {0, 1}) transaction->Put(key_of(number, half), value);
    if (number % 500 == 0) transaction->Add("object");
    Must(transaction->Commit());
  };
  for (uint64_t number = 0; number < kRows; ++number) commit(number);

  std::atomic<uint64_t> committed = kRows - 1;
  const std::jthread getter([&](const std::stop_token& stop) {
    for (uint64_t turn = 0; !stop.stop_requested(); ++turn) {
      const uint64_t known = committed - turn % kRows;
      ASSERT_GE(std::stoull(Row(key_of(known, 0)).value_or("0")), known);
    }
  });
  const std::jthread scanner([&](const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      const uint64_t known = committed;
      const RowList rows = Listed("c", "d");
      ASSERT_EQ(rows.size(), 2 * kRows);
      for (uint64_t row = 0; row < kRows; ++row) {
        ASSERT_EQ(rows[row].second, rows[row + kRows].second);
        ASSERT_GT(std::stoull(rows[row].second) + kRows, known);
      }
    }
  });
  for (uint64_t number = kRows; number < kCommits; ++number) {
    commit(number);
    committed = number;
  }
}

TEST_F(Rows, ThatChangeOftenReachTheLogSeldom) {
  constexpr int kCommits = 5000;
  const std::string value(100, 'v');
  const uint64_t before = engine_->stats().fast.traffic.written_bytes;
  for (int commit = 0; commit < kCommits; ++commit) PutRow("counter", value);
  ASSERT_OK(engine_->Sync());
  EXPECT_LT(engine_->stats().fast.traffic.written_bytes - before, kCommits * value.size() / 10);
}

TEST(PendingRows, AreNotLaidOverALaterSnapshot) {
  PendingRows pending;
  RowChanges commit(0);
  commit.Add({"key", "old"});
  ASSERT_TRUE(pending.TryAdd(commit));
  const RowChanges overlay = pending.Between(
      "", "", [&] { Must(pending.Drain([](std::span<const RowChange>) { return Status(); })); });
  EXPECT_EQ(overlay.bytes(), 0);
}

TEST(PendingRows, OutliveAFailedWriteAndYieldToLaterChanges) {
  PendingRows pending;
  const auto add = [&](std::string_view key, std::optional<std::string_view> value) {
    RowChanges commit(0);
    commit.Add({key, value});
    ASSERT_TRUE(pending.TryAdd(commit));
  };
  add("kept", "1");
  add("gone", "1");
  const Status refused = pending.Drain([&](std::span<const RowChange>) {
    add("gone", std::nullopt);  // a commit need not wait for the write
    return Status(ENOSPC);
  });
  EXPECT_EQ(refused.code(), ENOSPC);
  std::string value;
  EXPECT_EQ(pending.Find("kept", &value), true);
  EXPECT_EQ(pending.Find("gone", &value), false);

  std::string written;
  ASSERT_OK(pending.Drain([&](std::span<const RowChange> rows) {
    for (const RowChange& row : rows)
      written += fmt::format("{}={} ", row.key, row.value.value_or("-"));
    return Status();
  }));
  EXPECT_EQ(written, "gone=1 kept=1 gone=- ");
  EXPECT_TRUE(pending.empty());
  EXPECT_EQ(pending.Find("kept", &value), std::nullopt);
}

}  // namespace
}  // namespace hotrapfs::tiering
