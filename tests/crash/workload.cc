#include "tests/crash/workload.h"

#include <functional>
#include <set>
#include <vector>

namespace hotrapfs::objstore {
namespace {

// Files that may hold anything, unless the caller has had a promise of them.
const char* const kTemporary = "temporary";
const char* const kLate = "late";

struct Stage {
  const char* name;
  std::function<void(SimulatedStore&)> run;
  FileSet after;
  bool takes_safepoint = false;
};

class Script {
 public:
  Script() {
    Add("create the store", [](auto& s) { Must(s.Open()); });

    files_["small"] = RandomBytes(5000, 1);
    Add("fsync a file",
        [](auto& s) { Must(s.files().Sync(s.MakeFile("small", RandomBytes(5000, 1)))); });

    for (int i = 0; i < 8; ++i) files_[Numbered(i)] = RandomBytes(70'000, 10 + i);
    files_["large"] = RandomBytes(5 * kChunkBytes, 2);
    Add("write tables", [](auto& s) {
      Must(s.files().Sync(s.MakeFile("large", RandomBytes(5 * kChunkBytes, 2))));
      s.MakeDirectory("d");
      for (int i = 0; i < 8; ++i) s.MakeFile(Numbered(i), RandomBytes(70'000, 10 + i));
      Must(s.store().Flush());
    });
    AddSafepoint("take the first safepoint");
    Add("evict", [](auto& s) {
      s.Evict("");
      EXPECT_EQ(s.Where("").fast_bytes, 0);
    });
    Add("promote", [](auto& s) { Must(s.placement().Pin(s.Id(Numbered(0)), IgnoreProgress)); });

    files_["small"] = RandomBytes(6000, 3);
    Add("replace by rename", [](auto& s) {
      s.MakeFile(kTemporary, RandomBytes(6000, 3));
      Must(s.Rename(kTemporary, "small"));
      Must(s.files().Sync(kRootInode));
    });

    files_["large"].replace(1000, 5, "patch");
    Add("overwrite cold data", [](auto& s) {
      Must(s.files().Write(s.Id("large"), 1000, "patch"));
      Must(s.files().Sync(s.Id("large")));
    });

    files_["large"].resize(2000);
    for (int i = 2; i < 8; ++i) files_.erase(Numbered(i));
    Add("delete", [](auto& s) {
      Must(s.tree().Lookup(s.Id("d"), "7"));  // it stays an orphan
      for (int i = 2; i < 8; ++i) Must(s.Unlink(Numbered(i)));
      Must(s.Truncate(s.Id("large"), 2000));
      Must(s.store().Flush());
    });
    AddSafepoint("reclaim");

    files_["last"] = RandomBytes(3000, 4);
    Add("close", [](auto& s) {
      s.MakeFile("last", RandomBytes(3000, 4));
      Must(s.Close());
    });
    Add("open again and read", [this](auto& s) {
      Must(s.Open());
      EXPECT_TRUE(s.AllFiles() == files_);
    });
  }

  const std::vector<Stage>& stages() const { return stages_; }

 private:
  static std::string Numbered(int i) { return "d/" + std::to_string(i); }

  void Add(const char* name, std::function<void(SimulatedStore&)> run) {
    stages_.push_back({name, std::move(run), files_});
  }
  void AddSafepoint(const char* name) {
    Add(name, [](auto& s) { Must(s.store().TakeSafepoint()); });
    stages_.back().takes_safepoint = true;
  }

  FileSet files_;
  std::vector<Stage> stages_;
};

const std::vector<Stage>& Stages() {
  static const Script script;
  return script.stages();
}

std::optional<std::string_view> ContentsIn(const FileSet& files, const std::string& path) {
  const auto found = files.find(path);
  if (found == files.end()) return std::nullopt;
  return found->second;
}

}  // namespace

SimulatedStore::SimulatedStore(const test::DiskImage& image) {
  test::Materialize(image, scratch().path());
  disk_ = std::make_shared<test::SimulatedDisk>(scratch().path());
  options().engine.file_system = disk_;
  options().engine.cache.size_bytes = kMiB;
}

Status Workload::Run(SimulatedStore& store) {
  for (const Stage& stage : Stages()) {
    if (stage.name == std::string_view("close")) stats_ = store.store().stats().engine;
    try {
      stage.run(store);
    } catch (const std::runtime_error& error) {
      return Error(EIO, "{}: {}", stage.name, error.what());
    }
    Promise promise = promise_;
    ++promise.stages;
    if (stage.takes_safepoint) promise.safepoint = promise.stages;
    promise_ = promise;
  }
  return {};
}

std::string Workload::Judge(const FileSet& found, size_t stages) {
  const FileSet& before = Stages()[Excess(stages, 1)].after;
  const FileSet& after = Stages()[std::min(stages, Stages().size() - 1)].after;
  std::set<std::string> paths;
  for (const FileSet* files : {&found, &before, &after}) {
    for (const auto& [path, contents] : *files) paths.insert(path);
  }
  paths.erase(kTemporary);
  paths.erase(kLate);
  for (const std::string& path : paths) {
    const auto contents = ContentsIn(found, path);
    const auto old_contents = ContentsIn(before, path);
    const auto new_contents = ContentsIn(after, path);
    if (contents == old_contents || contents == new_contents) continue;
    // A file that was being written may have got only so far.
    if (!old_contents && contents && new_contents && new_contents->starts_with(*contents)) continue;
    return fmt::format("'{}' is {} after {} stages", path, contents ? "wrong" : "missing", stages);
  }
  return "";
}

void ExpectSoundAfterCut(const test::DiskImage& image, Workload::Promise promise,
                         const FileSet& extra) {
  SimulatedStore store(image);
  if (promise.stages > 0) {
    EXPECT_EQ(store.Faults(), "");
  }
  ASSERT_OK(store.Open());
  const FileSet found = store.AllFiles();
  for (const auto& [path, contents] : extra) {
    EXPECT_TRUE(ContentsIn(found, path) == contents) << path;
  }
  EXPECT_EQ(Workload::Judge(found, promise.stages), "");
  store.MakeFile("afterwards", "data");
  ASSERT_OK(store.store().TakeSafepoint());
  EXPECT_EQ(store.Faults(), "");
}

}  // namespace hotrapfs::objstore
