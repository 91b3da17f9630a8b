#include "tests/crash/aged_store.h"

#include <gmock/gmock.h>

#include <filesystem>
#include <fstream>
#include <sstream>

#include "base/manual_clock.h"
#include "objstore/export.h"
#include "objstore/volume/volume.h"

namespace hotrapfs::objstore {
namespace {

namespace fs = std::filesystem;

std::string ContentsOf(const fs::path& path) {
  std::ostringstream bytes;
  bytes << std::ifstream(path, std::ios::binary).rdbuf();
  return bytes.str();
}

AgedStore MakeAgedStore() {
  AgedStore aged;
  ManualClock clock;  // so that nothing changes while the files are copied
  SimulatedStore store;
  store.options().engine.clock = &clock;
  const auto write = [&](const std::string& directory, int count, bool fsync) {
    store.MakeDirectory(directory);
    for (int i = 0; i < count; ++i) {
      const std::string path = fmt::format("{}/{}", directory, i);
      const std::string& bytes = aged.files[path] =
          RandomBytes(i == 1 ? 200'000 : 2000, std::hash<std::string>()(path));
      const InodeId id = store.MakeFile(path, bytes);
      if (fsync) Must(store.files().Sync(id));
    }
  };

  Must(store.Open());
  write("cold", 150, false);
  Must(store.store().TakeSafepoint());
  store.Evict("");
  Must(store.Close());
  aged.older = ImageOf(store.scratch().path());

  Must(store.Open());
  for (int i = 0; i < 150; ++i) {
    const std::string path = fmt::format("cold/{}", i);
    if (i % 5 < 2 || i == 1) continue;
    Must(store.Unlink(path));  // enough to have the slow table rewritten
    aged.files.erase(path);
  }
  write("backed", 60, false);
  Must(store.store().TakeSafepoint());
  aged.in_safepoint = aged.files;
  write("new", 60, false);
  store.Reopen();
  write("logged", 20, true);
  Must(store.store().volume().engine.Settle());
  aged.image = ImageOf(store.scratch().path());
  Must(store.Close());
  return aged;
}

Tally Compare(const FileSet& expected,
              const std::function<Result<std::string>(const std::string&)>& read) {
  Tally tally;
  for (const auto& [path, bytes] : expected) {
    const Result<std::string> found = read(path);
    if (found.code() == ENOENT || (found.ok() && found->empty())) {
      tally.missing.push_back(path);
    } else if (!found.ok()) {
      tally.unreadable.push_back(path);
    } else if (*found != bytes) {
      tally.wrong.push_back(path);
    }
  }
  return tally;
}

}  // namespace

test::DiskImage ImageOf(const std::string& root) {
  test::DiskImage image;
  for (const auto& entry : fs::recursive_directory_iterator(root)) {
    image[entry.path().lexically_relative(root)] =
        entry.is_directory() ? nullptr : std::make_shared<std::string>(ContentsOf(entry.path()));
  }
  return image;
}

test::DiskImage Without(test::DiskImage image, const std::string& directory) {
  std::erase_if(image, [&](const auto& file) { return file.first.starts_with(directory + "/"); });
  return image;
}

const AgedStore& AgedStore::Get() {
  static const AgedStore aged = MakeAgedStore();
  return aged;
}

std::vector<std::string> Tally::lost() const {
  std::vector<std::string> all = unreadable;
  all.insert(all.end(), missing.begin(), missing.end());
  return all;
}

Tally ReadBack(TestStore& store, const FileSet& expected) {
  return Compare(expected, [&](const std::string& path) -> Result<std::string> {
    ASSIGN_OR_RETURN(const InodeId id, store.Find(path));
    return store.ReadAll(id);
  });
}

Tally ExportAndReadBack(TestStore& store, const FileSet& expected, uint64_t* problems) {
  const test::ScratchDirectory out;
  const CopyReport report = Must(Export(store.options().engine, out.path(), IgnoreProgress));
  if (problems != nullptr) *problems = report.problem_count;
  return Compare(expected, [&](const std::string& path) -> Result<std::string> {
    const fs::path file = fs::path(out.path()) / path;
    if (!fs::exists(file)) return Status(ENOENT);
    return ContentsOf(file);
  });
}

void ExpectWhole(const Tally& tally) {
  EXPECT_THAT(tally.wrong, ::testing::IsEmpty());
  EXPECT_THAT(tally.lost(), ::testing::IsEmpty());
}

}  // namespace hotrapfs::objstore
