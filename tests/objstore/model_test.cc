// One seeded list of operations must give the same files as a model in memory, however the store
// is configured and wherever its objects are.

#include <linux/falloc.h>

#include <algorithm>
#include <cstdio>
#include <random>

#include "objstore/recover.h"
#include "tests/objstore/support/test_store.h"

namespace hotrapfs::objstore {
namespace {

struct ModelFile {
  std::string bytes;
  std::string written;  // '1' for each byte that is data, and zero for each that may be a hole
  std::optional<Timestamp> mtime;
  std::map<std::string, std::string> xattrs;

  void Resize(size_t size) {
    bytes.resize(size);
    written.resize(size);
    mtime.reset();
  }
  void Put(size_t offset, const std::string& data, const std::string& marks) {
    Resize(std::max(bytes.size(), offset + data.size()));
    bytes.replace(offset, data.size(), data);
    written.replace(offset, data.size(), marks);
  }
};

struct Configuration {
  const char* name;
  uint64_t seed;
  uint64_t fast_size_bytes;
  tiering::CacheOptions cache;
};

void PrintTo(const Configuration& configuration, std::ostream* out) { *out << configuration.name; }

class ModelTest : public ::testing::TestWithParam<Configuration>, protected TestStore {
 protected:
  using File = std::shared_ptr<ModelFile>;

  uint64_t Below(uint64_t limit) { return random_() % limit; }
  std::string AnyPath() { return fmt::format("d{}/{}", Below(3), Below(20)); }

  // Small, about a chunk, or of several; often at the very edge of a chunk.
  uint64_t AnyAmount() {
    switch (Below(4)) {
      case 0:
        return 1 + Below(3000);
      case 1:
        return 1 + Below(kChunkBytes);
      case 2:
        return (1 + Below(4)) * kChunkBytes + Below(3) - 1;
      default:
        return 1 + Below(kMiB);
    }
  }
  uint64_t AnyOffset() { return Below(3) == 0 ? 0 : AnyAmount(); }

  void ChangeNames(const std::string& path) {
    const std::string other = AnyPath();
    const bool taken = model_.contains(other);
    switch (Below(4)) {
      case 0:
        ASSERT_OK(Unlink(path));
        model_.erase(path);
        return;
      case 1:
        ASSERT_EQ(Link(path, other).code(), taken ? EEXIST : 0);
        model_.emplace(other, model_[path]);
        return;
      case 2:
        ASSERT_EQ(Rename(path, other, RENAME_EXCHANGE).code(), taken ? 0 : ENOENT);
        if (taken) std::swap(model_[path], model_[other]);
        return;
      default:
        ASSERT_OK(Rename(path, other));
        if (taken && model_[other] == model_[path]) return;
        model_[other] = model_[path];
        model_.erase(path);
    }
  }

  void WriteSome(InodeId id, ModelFile& file) {
    // Some contents come again and again, so that objects are shared and freed and matched anew.
    const bool repeated = Below(5) == 0;
    const std::string data =
        repeated ? RandomBytes(2 * kChunkBytes, Below(3)) : RandomBytes(AnyAmount(), random_());
    const uint64_t offset = repeated ? Below(3) * kChunkBytes : AnyOffset();
    ASSERT_OK(Write(id, offset, data));
    file.Put(offset, data, std::string(data.size(), '1'));
  }

  void Zero(InodeId id, ModelFile& file) {
    const uint64_t offset = AnyOffset();
    uint64_t length = AnyAmount();
    const bool punch = Below(2) == 0;
    const int mode = punch ? FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE : FALLOC_FL_ZERO_RANGE;
    ASSERT_OK(files().Allocate(id, mode, offset, length));
    file.mtime.reset();
    if (punch) length = std::min(length, Excess(file.bytes.size(), offset));
    if (length > 0) file.Put(offset, std::string(length, '\0'), std::string(length, '\0'));
  }

  void CopyInto(InodeId id, ModelFile& file) {
    const auto source = model_.find(AnyPath());
    if (source == model_.end()) return;
    const ModelFile& from = *source->second;
    const uint64_t from_offset = AnyOffset();
    const uint64_t offset = AnyOffset();
    const uint64_t asked = AnyAmount();
    const uint64_t length = std::min(asked, Excess(from.bytes.size(), from_offset));
    const auto copied = files().CopyRange(Id(source->first), from_offset, id, offset, asked);
    if (&from == &file && from_offset < offset + length && offset < from_offset + length) {
      ASSERT_EQ(copied.code(), EINVAL);
      return;
    }
    ASSERT_EQ(Must(copied), length);
    if (length == 0) return;
    file.Put(offset, from.bytes.substr(from_offset, length),
             from.written.substr(from_offset, length));
  }

  // Creates a snapshot, deletes one, or copies a file out of one over `file`.
  void UseSnapshots(InodeId id, ModelFile& file) {
    const std::string name = std::to_string(Below(3));
    const auto kept = snapshots_.find(name);
    if (kept == snapshots_.end()) {
      ASSERT_OK(snapshots().Create(name));
      for (const auto& [path, live] : model_) snapshots_[name][path] = *live;
    } else if (Below(5) == 0) {
      CompareSnapshots();
      ASSERT_OK(snapshots().Delete(name));
      snapshots_.erase(kept);
    } else {
      const auto& [path, from] = *std::next(kept->second.begin(), Below(kept->second.size()));
      const InodeId source = Id(fmt::format(".snapshots/{}/{}", name, path));
      const uint64_t offset = AnyOffset();
      ASSERT_EQ(Must(files().CopyRange(source, 0, id, offset, kGiB)), from.bytes.size());
      if (!from.bytes.empty()) file.Put(offset, from.bytes, from.written);
    }
  }

  void CompareSnapshots() {
    ASSERT_EQ(snapshots().List().size(), snapshots_.size());
    for (const auto& [name, kept] : snapshots_) {
      const std::string top = fmt::format(".snapshots/{}/", name);
      ASSERT_EQ(Names(top + "d0").size() + Names(top + "d1").size() + Names(top + "d2").size(),
                kept.size());
      for (const auto& [path, file] : kept) {
        SCOPED_TRACE(top + path);
        Compare(Id(top + path), file, 0, file.bytes.size() + 1);
      }
    }
  }

  void ChangeAttributes(InodeId id, ModelFile& file) {
    const std::string name = fmt::format("user.{}", Below(3));
    if (Below(2) == 0) {
      file.mtime = Timestamp{static_cast<int64_t>(random_()), 5};
      ASSERT_OK(inodes().Change(id, {.mtime = file.mtime}));
    } else if (file.xattrs.erase(name) > 0) {
      ASSERT_OK(xattrs().Remove(id, name));
    } else {
      ASSERT_OK(xattrs().Set(id, name, file.xattrs[name] = RandomBytes(Below(100), random_())));
    }
  }

  void Move(InodeId id) {
    const uint64_t choice = Below(8);
    const Status status = choice < 3    ? placement().Evict(id, IgnoreProgress)
                          : choice == 3 ? placement().Warm(id, IgnoreProgress)
                          : choice == 4 ? placement().Pin(id, IgnoreProgress)
                                        : placement().Unpin(id, IgnoreProgress);
    ASSERT_OK(status);
  }

  void CompareSeek(InodeId id, const ModelFile& file) {
    if (file.bytes.empty()) return;
    const uint64_t offset = Below(file.bytes.size());
    const Result<uint64_t> data = files().Seek(id, offset, SEEK_DATA);
    ASSERT_EQ(data.ok() ? *data : std::string::npos, file.written.find('1', offset));
    ASSERT_EQ(Must(files().Seek(id, offset, SEEK_HOLE)),
              std::min(file.written.find('\0', offset), file.bytes.size()));
  }

  void Compare(InodeId id, const ModelFile& file, uint64_t offset, uint64_t length) {
    const Attributes found = Must(inodes().Get(id));
    ASSERT_EQ(found.size_bytes, file.bytes.size());
    ASSERT_EQ(found.mtime, file.mtime.value_or(found.mtime));
    ASSERT_TRUE(Must(Read(id, offset, length)) ==
                file.bytes.substr(std::min(offset, file.bytes.size()), length));
    ASSERT_EQ(Must(xattrs().List(id)).size(), file.xattrs.size());
    for (const auto& [name, value] : file.xattrs) ASSERT_EQ(Must(xattrs().Get(id, name)), value);
  }

  void CompareAll() {
    CompareSnapshots();
    ASSERT_EQ(Names("d0").size() + Names("d1").size() + Names("d2").size(), model_.size());
    for (const auto& [path, file] : model_) {
      SCOPED_TRACE(path);
      ASSERT_EQ(Stat(path).link_count, file.use_count());
      Compare(Id(path), *file, 0, file->bytes.size() + 1);
    }
  }

  void TakeStep() {
    const std::string path = AnyPath();
    if (model_.emplace(path, std::make_shared<ModelFile>()).second) MakeFile(path);
    ModelFile& file = *model_[path];
    const InodeId id = Id(path);
    const uint64_t choice = Below(100);
    if (choice < 35) return WriteSome(id, file);
    if (choice < 43) return Zero(id, file);
    if (choice < 53) return CopyInto(id, file);
    if (choice < 61) return ChangeNames(path);
    if (choice < 67) return ChangeAttributes(id, file);
    if (choice < 70) return Move(id);
    if (choice < 74) return CompareSeek(id, file);
    if (choice < 76) return Must(files().Sync(id));
    if (choice < 81) {
      file.Resize(AnyOffset());
      return Must(Truncate(id, file.bytes.size()));
    }
    if (choice < 84) return UseSnapshots(id, file);
    const uint64_t offset = AnyOffset();
    Compare(id, file, offset, AnyAmount());
  }

  std::mt19937_64 random_{GetParam().seed};
  std::map<std::string, File> model_;
  std::map<std::string, std::map<std::string, ModelFile>> snapshots_;
};

TEST_P(ModelTest, StoreAgreesWithTheModel) {
  options().engine.fast_size_bytes = GetParam().fast_size_bytes;
  options().engine.cache = GetParam().cache;
  ASSERT_OK(Open());
  for (const char* directory : {"d0", "d1", "d2"}) MakeDirectory(directory);
  uint64_t demoted_bytes = 0;
  for (int step = 1; step <= 1500; ++step) {
    SCOPED_TRACE(step);
    ASSERT_NO_FATAL_FAILURE(TakeStep());
    // Before so much is pinned that writes are refused.
    if (step % 100 == 0) Must(placement().Unpin(kRootInode, IgnoreProgress));
    if (step % 400 == 0) Must(store().TakeSafepoint());
    if (step % 500 != 0) continue;
    demoted_bytes += store().stats().engine.movement.demoted_bytes;
    Reopen();
    ASSERT_NO_FATAL_FAILURE(CompareAll());
  }
  EXPECT_GT(demoted_bytes, 16 * kMiB);
  ASSERT_EQ(Faults(), "");

  ASSERT_OK(Open());
  ASSERT_OK(store().TakeSafepoint());
  ASSERT_OK(Close());
  options().engine.fast_directory = scratch().Subdirectory("new-fast");
  ASSERT_OK(Recover(options().engine, IgnoreProgress));
  ASSERT_OK(Open());
  for (const auto& [path, file] : model_) ASSERT_OK(Unlink(path));
  ASSERT_OK(store().TakeSafepoint());
  ASSERT_NO_FATAL_FAILURE(CompareSnapshots());
  for (const auto& [name, kept] : snapshots_) ASSERT_OK(snapshots().Delete(name));
  EXPECT_EQ(store().stats().engine.slow.tables, 0);
  const CheckReport emptied = Check({});
  EXPECT_EQ(std::tuple(emptied.faults, emptied.inodes, emptied.objects), std::tuple(0U, 4U, 0U));
}

INSTANTIATE_TEST_SUITE_P(
    Each, ModelTest,
    ::testing::Values(Configuration{"TinyTier", 1, 16 * kMiB, {kMiB}},
                      Configuration{
                          "BlockCache", 1, 32 * kMiB, {8 * kMiB, tiering::CachePolicy::kBlock}},
                      Configuration{"RoomyTier", 1, 512 * kMiB, {64 * kMiB}},
                      Configuration{"AnotherSeed", 2, 24 * kMiB, {4 * kMiB}}),
    ::testing::PrintToStringParamName());

}  // namespace
}  // namespace hotrapfs::objstore
