// Each file of both directories is damaged in each of several ways, one fault at a time. Then the
// store is exported, mounted or repaired, and recovered from its slow directory.

#include <gmock/gmock.h>

#include <random>
#include <set>

#include "objstore/recover.h"
#include "tests/crash/aged_store.h"

namespace hotrapfs::objstore {
namespace {

using ::testing::IsEmpty;

enum class Harm {
  kFlipAnywhere,
  kFlipNearStart,
  kFlipNearEnd,
  kZeroSector,
  kCut,
  kEmpty,
  kRemove,
  kOlderCopy
};

// Returns false if that would leave the file as it is.
bool Hurt(test::DiskImage& image, const std::string& path, Harm harm, std::mt19937_64& random) {
  const std::string before = *image.at(path);
  std::string bytes = before;
  const test::DiskImage& older = AgedStore::Get().older;
  if (harm == Harm::kRemove) return image.erase(path) > 0;
  if (bytes.empty()) return false;
  const size_t anywhere = random() % bytes.size();
  const size_t near = anywhere % 64;
  const auto flip = [&](size_t at) {
    bytes[at] = static_cast<char>(bytes[at] ^ 1 << random() % 8);
  };
  if (harm == Harm::kFlipAnywhere) flip(anywhere);
  if (harm == Harm::kFlipNearStart) flip(near);
  if (harm == Harm::kFlipNearEnd) flip(bytes.size() - 1 - near);
  if (harm == Harm::kZeroSector) {
    const size_t start = RoundDown(anywhere, 4096);
    std::fill_n(&bytes[start], std::min<size_t>(4096, bytes.size() - start), 0);
  }
  if (harm == Harm::kCut) bytes.resize(anywhere);
  if (harm == Harm::kEmpty) bytes.clear();
  if (harm == Harm::kOlderCopy && older.contains(path)) bytes = *older.at(path);
  image[path] = std::make_shared<std::string>(bytes);
  return bytes != before;
}

// What damage to one file may cost. This is the table in docs/damage.md.
struct Bound {
  std::set<std::string> stages;  // of AgedStore
  size_t files = SIZE_MAX;
};

Bound BoundOfTable(std::set<std::string> stages, Harm harm) {
  // A sector touches up to four files of 2,000 bytes.
  return {std::move(stages), harm < Harm::kZeroSector    ? 1
                             : harm == Harm::kZeroSector ? 4
                                                         : SIZE_MAX};
}

Bound BoundWithBothDisks(const std::string& path, Harm harm) {
  if (path.starts_with("slow/levels/")) return BoundOfTable({"cold"}, harm);
  if (path.starts_with("fast/tables/")) return BoundOfTable({"new"}, harm);
  if (harm < Harm::kZeroSector) return {};  // a single bit of the metadata is corrected
  if (path.starts_with("fast/db/") && path.ends_with(".log")) return {{"logged"}};
  if (path.starts_with("fast/db/") && path.ends_with(".sst")) return {{"new", "logged"}};
  return {};
}

Bound BoundWithSlowDiskAlone(const std::string& path, Harm harm) {
  return path.starts_with("slow/levels/") ? BoundOfTable({"cold", "backed"}, harm) : Bound();
}

void ExpectWithin(const Tally& tally, const Bound& bound) {
  EXPECT_THAT(tally.wrong, IsEmpty());
  std::vector<std::string> lost = tally.lost();
  EXPECT_LE(lost.size(), bound.files);
  std::erase_if(lost, [&](const std::string& path) {
    return bound.stages.contains(path.substr(0, path.find('/')));
  });
  EXPECT_THAT(lost, IsEmpty());
}

void ExpectSlowDiskAloneToRecover(const test::DiskImage& image, const FileSet& files,
                                  const Bound& bound) {
  SCOPED_TRACE("from the slow disk alone");
  SimulatedStore store(Without(image, "fast"));
  ASSERT_OK(Recover(store.options().engine, IgnoreProgress));
  ASSERT_OK(store.Open());
  ExpectWithin(ReadBack(store, files), bound);
}

void ExpectExportToSaveTheRest(SimulatedStore& store, const Bound& bound) {
  SCOPED_TRACE("in the export");
  const test::DiskImage before = ImageOf(store.scratch().path());
  uint64_t problems = 0;
  const Tally tally = ExportAndReadBack(store, AgedStore::Get().files, &problems);
  ExpectWithin(tally, bound);
  EXPECT_TRUE(tally.lost().empty() || problems > 0);
  for (const auto& [path, bytes] : ImageOf(store.scratch().path())) {
    ASSERT_TRUE(before.contains(path) && (!bytes || *bytes == *before.at(path))) << path;
  }
}

// Mounts, as a user would. After a refusal or a read error, runs the remedy.
void ExpectMountOrRepairToSaveTheRest(SimulatedStore& store, const Bound& bound) {
  FileSet files = AgedStore::Get().files;
  if (const Status opened = store.Open(); opened.ok()) {
    const Tally tally = ReadBack(store, files);
    EXPECT_THAT(tally.wrong, IsEmpty());
    EXPECT_THAT(tally.missing, IsEmpty()) << "lost in silence";
  } else {
    ASSERT_THAT(opened.message(), ::testing::HasSubstr("check --repair"));
  }
  EXPECT_TRUE(store.Check({.deep = true, .repair = true}).sound());
  EXPECT_EQ(store.Faults(), "");

  ASSERT_OK(store.Open());
  const Tally tally = ReadBack(store, files);
  ExpectWithin(tally, bound);
  for (const std::string& path : tally.lost()) files.erase(path);
  store.MakeFile("afterwards", files["afterwards"] = RandomBytes(2000, 1));
  ASSERT_OK(store.store().TakeSafepoint());
  ASSERT_OK(store.Close());
  ExpectSlowDiskAloneToRecover(ImageOf(store.scratch().path()), files, {});
}

class DamageSweep : public ::testing::TestWithParam<Harm> {};

TEST_P(DamageSweep, OneFileCostsOnlyWhatItHeld) {
  const AgedStore& aged = AgedStore::Get();
  // Other places: --gtest_random_seed=N
  const int seed = GTEST_FLAG_GET(random_seed);
  std::mt19937_64 random(seed * 100 + static_cast<int>(GetParam()));
  int hurt = 0;
  for (const auto& [path, contents] : aged.image) {
    test::DiskImage image = aged.image;
    if (!contents || !Hurt(image, path, GetParam(), random)) continue;
    SCOPED_TRACE(path);
    ++hurt;
    SimulatedStore store(image);
    EXPECT_NO_THROW(ExpectExportToSaveTheRest(store, BoundWithBothDisks(path, GetParam())));
    EXPECT_NO_THROW(ExpectMountOrRepairToSaveTheRest(store, BoundWithBothDisks(path, GetParam())));
    if (!path.starts_with("slow/")) continue;
    EXPECT_NO_THROW(ExpectSlowDiskAloneToRecover(image, aged.in_safepoint,
                                                 BoundWithSlowDiskAlone(path, GetParam())));
  }
  EXPECT_GE(hurt, GetParam() == Harm::kOlderCopy ? 4 : 20);
}

std::string NameOfHarm(const ::testing::TestParamInfo<Harm>& info) {
  return std::array{"FlipAnywhere", "FlipNearStart", "FlipNearEnd", "ZeroSector",
                    "Cut",          "Empty",         "Remove",      "OlderCopy"}[info.index];
}

INSTANTIATE_TEST_SUITE_P(Each, DamageSweep,
                         ::testing::Values(Harm::kFlipAnywhere, Harm::kFlipNearStart,
                                           Harm::kFlipNearEnd, Harm::kZeroSector, Harm::kCut,
                                           Harm::kEmpty, Harm::kRemove, Harm::kOlderCopy),
                         NameOfHarm);

TEST(DamageSweepCoverage, TheStoreHasEveryKindOfFile) {
  for (const char* kind :
       {"fast/label", "fast/label-copy", "fast/synced", "fast/db/CURRENT", "fast/db/MANIFEST-.*",
        "fast/db/.*\\.log", "fast/db/.*\\.sst", "fast/tables/.*", "slow/label", "slow/label-copy",
        "slow/levels/.*", "slow/safepoint/manifest", "slow/safepoint/.*\\.sst",
        "slow/safepoint-copy/manifest", "slow/safepoint-copy/.*\\.sst"}) {
    EXPECT_THAT(AgedStore::Get().image,
                ::testing::Contains(::testing::Key(::testing::MatchesRegex(kind))));
  }
}

}  // namespace

}  // namespace hotrapfs::objstore
