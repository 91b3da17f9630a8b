// What vouches for an object, and when new data may share one.

#include <rocksdb/file_system.h>

#include <atomic>
#include <future>

#include "base/manual_clock.h"
#include "objstore/rows/format.h"
#include "objstore/volume/volume.h"
#include "tests/objstore/support/test_store.h"

namespace hotrapfs::objstore {
namespace {

// A disk on which reads of the slow directory's tables can be made to hang.
class StallingDisk final : public rocksdb::FileSystemWrapper {
 public:
  StallingDisk() : FileSystemWrapper(rocksdb::FileSystem::Default()) {}

  const char* Name() const override { return "StallingDisk"; }
  rocksdb::IOStatus NewRandomAccessFile(const std::string& path,
                                        const rocksdb::FileOptions& options,
                                        std::unique_ptr<rocksdb::FSRandomAccessFile>* file,
                                        rocksdb::IODebugContext* debug) override {
    rocksdb::IOStatus status = target()->NewRandomAccessFile(path, options, file, debug);
    if (status.ok() && path.find("/slow/") != std::string::npos) {
      *file = std::make_unique<File>(std::move(*file), *this);
    }
    return status;
  }

  std::atomic<bool> stalled = false;
  std::atomic<int> stalled_reads = 0;

 private:
  struct File final : rocksdb::FSRandomAccessFileOwnerWrapper {
    File(std::unique_ptr<rocksdb::FSRandomAccessFile> file, StallingDisk& owner)
        : FSRandomAccessFileOwnerWrapper(std::move(file)), disk(owner) {}
    rocksdb::IOStatus Read(uint64_t offset, size_t size, const rocksdb::IOOptions& options,
                           rocksdb::Slice* result, char* scratch,
                           rocksdb::IODebugContext* debug) const override {
      if (disk.stalled) ++disk.stalled_reads;
      disk.stalled.wait(true);
      return target()->Read(offset, size, options, result, scratch, debug);
    }
    StallingDisk& disk;
  };
};

class SharingTest : public StoreTest {
 protected:
  SharingTest() {
    options().engine.clock = &clock_;
    options().engine.file_system = disk_;
  }

  RowStore& rows() { return store().volume().rows; }
  // Returns the object that the file's start is in.
  ObjectId Save(const std::string& path, const std::string& bytes) {
    const InodeId id = MakeFile(path, bytes);
    Must(files().Sync(id));
    return Must(rows().GetFile(id)).first_chunk.extents()[0].object;
  }
  ObjectId SaveCold(const std::string& path, const std::string& bytes) {
    const ObjectId object = Save(path, bytes);
    Evict(path);
    Reopen();
    return object;
  }
  ObjectOwner OwnerOf(ObjectId id) { return Must(rows().FindObject(id)).value().owner.value(); }
  uint64_t SlowReads() { return store().stats().engine.slow.traffic.reads; }

  ManualClock clock_;
  const std::shared_ptr<StallingDisk> disk_ = std::make_shared<StallingDisk>();
  const std::string bytes_ = RandomBytes(20'000, 1);
};

TEST_F(SharingTest, IdThatNamesOtherBytesFailsEveryRead) {
  Save("f", bytes_);
  const ObjectId other = Save("other", RandomBytes(bytes_.size(), 2));
  const Inode sound = Must(rows().GetFile(Id("f")));
  const auto put = [&](const Inode& file) {
    const auto transaction = Must(rows().engine().Begin(tiering::Intent::kKeep));
    transaction->Put(format::InodeKey(file.id), format::EncodeInode(file));
    Must(transaction->Commit());
  };
  Inode misled = sound;
  Extent extent = sound.first_chunk.extents()[0];
  extent.object = other;
  misled.first_chunk.Insert(extent);
  put(misled);

  EXPECT_EQ(ReadAll(sound.id).code(), EBADMSG);
  ASSERT_EQ(rows().shortcuts().size(), 1);
  EXPECT_EQ(ReadAll(sound.id).code(), EBADMSG);
  const InodeId copy = MakeFile("copy");
  ASSERT_OK(files().CopyRange(sound.id, 100, copy, 0, bytes_.size()));
  EXPECT_EQ(ReadAll(copy).code(), EBADMSG);
  ASSERT_OK(Truncate(copy, 0));
  put(sound);
}

TEST_F(SharingTest, ObjectRemembersItsFirstOwnerAndHowMuchOfItThatKeeps) {
  const ObjectId object = Save("first", bytes_);
  ASSERT_EQ(Save("second", bytes_), object);
  ASSERT_EQ(Save("third", bytes_), object);
  const InodeId first = Id("first");
  ASSERT_OK(Truncate(Id("third"), 0));
  EXPECT_EQ(OwnerOf(object), (ObjectOwner{first, 0, ChunkShare::kAll}));
  ASSERT_OK(Truncate(first, 100));
  EXPECT_EQ(OwnerOf(object), (ObjectOwner{first, 0, ChunkShare::kPart}));
  ASSERT_OK(Truncate(first, 0));
  EXPECT_EQ(OwnerOf(object), (ObjectOwner{first, 0, ChunkShare::kNone}));
}

TEST_F(SharingTest, ColdObjectIsVerifiedOnceWhileTheDiskIsAwake) {
  const ObjectId object = SaveCold("old", bytes_);
  const uint64_t before = SlowReads();
  EXPECT_EQ(Save("second", bytes_), object);
  const uint64_t verified = SlowReads();
  EXPECT_GT(verified, before);
  clock_.Advance(ShareVerifier::kAwakeTime);
  EXPECT_EQ(Save("third", bytes_), object);
  EXPECT_EQ(SlowReads(), verified);
  clock_.Advance(2 * ShareVerifier::kTrustPeriod);
  EXPECT_NE(Save("fourth", bytes_), object);
}

TEST_F(SharingTest, SleepingDiskIsLeftAloneAndTheNewObjectTakesOver) {
  const ObjectId object = SaveCold("old", bytes_);
  clock_.Advance(ShareVerifier::kAwakeTime);
  const uint64_t before = SlowReads();
  const ObjectId fresh = Save("second", bytes_);
  EXPECT_NE(fresh, object);
  EXPECT_EQ(SlowReads(), before);
  ASSERT_OK(Truncate(Id("old"), 0));
  Reopen();
  EXPECT_EQ(Save("third", bytes_), fresh);
}

TEST_F(SharingTest, RotThatNoReadHasMetIsNotInherited) {
  const std::string large = RandomBytes(kMiB, 3);
  SaveCold("cold", bytes_);
  Save("fast", large);
  ASSERT_OK(Close());
  ASSERT_EQ(Corrupt(bytes_.substr(1000, 32)), 1);
  ASSERT_EQ(Corrupt(large.substr(kChunkBytes + 1000, 32)), 1);
  ASSERT_OK(Open());
  Save("cold again", bytes_);
  Save("fast again", large);
  EXPECT_EQ(store().stats().unique_bytes, 2 * bytes_.size() + kMiB + kChunkBytes);
  ASSERT_OK(Unlink("cold"));
  ASSERT_OK(Unlink("fast"));
  Reopen();
  EXPECT_TRUE(Contents("cold again") == bytes_);
  EXPECT_TRUE(Contents("fast again") == large);
  EXPECT_TRUE(Check({.deep = true, .repair = true}).sound());
}

TEST_F(SharingTest, FsyncGivesUpOnAStalledDiskAndTheNextDoesNotWait) {
  const std::string other = RandomBytes(5000, 2);
  const ObjectId first = SaveCold("a", bytes_);
  const ObjectId second = SaveCold("b", other);
  disk_->stalled = true;
  auto saved = std::async(std::launch::async, [&] { return Save("a again", bytes_); });
  EXPECT_TRUE(test::Eventually([&] { return disk_->stalled_reads > 0; }));
  clock_.Advance(ShareVerifier::kLongestWait);
  EXPECT_NE(saved.get(), first);
  EXPECT_NE(Save("b again", other), second);
  disk_->stalled = false;
  disk_->stalled.notify_all();
}

}  // namespace
}  // namespace hotrapfs::objstore
