// The workload runs once, and the disks as they would be after a power cut are kept at every I/O.
// Then each distinct pair of them is opened.

#include <vector>

#include "objstore/recover.h"
#include "tests/crash/workload.h"

namespace hotrapfs::objstore {
namespace {

using test::DiskImage;
using test::Survival;

struct Cut {
  DiskImage image;
  Workload::Promise promise;  // the most that had been promised while the disks were like this
  std::string moment;
};

// Of the files whose paths start with `prefix`.
std::vector<Cut> RecordCuts(Survival survival, const std::string& prefix) {
  std::vector<Cut> cuts;
  Workload workload;
  const auto record = [&](DiskImage image, std::string moment) {
    std::erase_if(image, [&](const auto& file) { return !file.first.starts_with(prefix); });
    if (cuts.empty() || cuts.back().image != image) cuts.push_back({std::move(image)});
    cuts.back().promise = workload.promise();
    cuts.back().moment = std::move(moment);
  };

  SimulatedStore store;
  store.disk().SetHook([&](const test::SimulatedDisk::Io& io, const test::DiskModel& model) {
    record(model.Image(survival), fmt::format("before {} {}", io.call, io.path));
    return rocksdb::IOStatus::OK();
  });
  Must(workload.Run(store));
  Must(store.Close());
  record(store.disk().Image(survival), "at the end");

  const tiering::Stats::Movement& movement = workload.stats().movement;
  EXPECT_GT(movement.demoted_bytes, 0);
  EXPECT_GT(movement.promoted_records, 0);
  EXPECT_GT(movement.reclaimed_slow_bytes, 0);
  ::testing::Test::RecordProperty("images", static_cast<int>(cuts.size()));
  return cuts;
}

class PowerCutTest : public ::testing::TestWithParam<Survival> {};

TEST_P(PowerCutTest, AtAnyIoKeepsWhatWasSynced) {
  for (const Cut& cut : RecordCuts(GetParam(), "")) {
    SCOPED_TRACE(fmt::format("after {} stages, {}", cut.promise.stages, cut.moment));
    ASSERT_NO_THROW(ExpectSoundAfterCut(cut.image, cut.promise));
    if (HasFailure()) return;
  }
}

TEST_P(PowerCutTest, AtAnyIoLeavesASafepointOnTheSlowDiskAlone) {
  for (const Cut& cut : RecordCuts(GetParam(), "slow")) {
    SCOPED_TRACE(fmt::format("after {} stages, {}", cut.promise.stages, cut.moment));
    SimulatedStore store(cut.image);
    const Status recovered = Recover(store.options().engine, IgnoreProgress).status();
    if (!recovered.ok() && cut.promise.safepoint == 0) continue;
    ASSERT_OK(recovered);
    ASSERT_EQ(store.Faults(), "");
    ASSERT_OK(store.Open());
    const FileSet found = store.AllFiles();
    bool matches = false;
    for (size_t stages = cut.promise.safepoint; stages <= cut.promise.stages; ++stages) {
      matches = matches || Workload::Judge(found, stages).empty();
    }
    ASSERT_TRUE(matches) << Workload::Judge(found, cut.promise.safepoint);
  }
}

std::string NameOfSurvival(const ::testing::TestParamInfo<Survival>& info) {
  if (info.param == Survival::kNothing) return "OnlySynced";
  return info.param == Survival::kNames ? "NamesWithoutData" : "TornWrites";
}

INSTANTIATE_TEST_SUITE_P(Each, PowerCutTest,
                         ::testing::Values(Survival::kNothing, Survival::kNames,
                                           Survival::kNamesAndTorn),
                         NameOfSurvival);

TEST(SimulatedDiskTest, ForgetsWhatWasNotSynced) {
  SimulatedStore store;
  ASSERT_OK(store.Open());
  ASSERT_OK(store.files().Sync(store.MakeFile("synced", "data")));
  store.disk().SetHook([](const test::SimulatedDisk::Io& io, const test::DiskModel&) {
    return io.call == "sync" ? rocksdb::IOStatus::IOError() : rocksdb::IOStatus::OK();
  });
  EXPECT_FALSE(store.files().Sync(store.MakeFile("unsynced", "data")).ok());

  SimulatedStore after(store.disk().Image(Survival::kNames));
  ASSERT_OK(after.Open());
  EXPECT_EQ(after.AllFiles(), (FileSet{{"synced", "data"}}));
}

}  // namespace
}  // namespace hotrapfs::objstore
