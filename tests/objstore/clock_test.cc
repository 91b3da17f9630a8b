// What a store does as time passes, on a clock that only the test moves.

#include <fcntl.h>
#include <pthread.h>

#include <array>
#include <chrono>
#include <fstream>

#include "base/manual_clock.h"
#include "base/unique_fd.h"
#include "objstore/import.h"
#include "objstore/volume/volume.h"
#include "tests/objstore/support/test_store.h"

namespace hotrapfs::objstore {
namespace {

using std::chrono::hours;
using std::chrono::milliseconds;
using std::chrono::nanoseconds;
using std::chrono::seconds;

constexpr int64_t kStartSeconds = 1'000'000'000;

// A ManualClock that can tell when a background thread has seen the time and chosen to wait.
class WatchedClock final : public Clock {
 public:
  void Advance(Duration duration) { clock_.Advance(duration); }

  // Whether the thread with this name goes on waiting until `remaining` from now.
  bool ThreadWaits(const std::string& name, Duration remaining) const {
    const std::pair expected(Now(), Now() + remaining);
    return test::Eventually([&] {
      const MutexLock lock(mutex_);
      return last_waits_[name] == expected;
    });
  }

  Instant Now() const override { return clock_.Now(); }
  WallTime WallNow() const override { return clock_.WallNow(); }
  void Pause(Duration duration) const override { clock_.Pause(duration); }
  void WaitUntil(CondVar& condition, Mutex& mutex, Instant deadline) const override
      REQUIRES(mutex) {
    NoteWait(deadline);
    clock_.WaitUntil(condition, mutex, deadline);
  }

 private:
  void NoteWait(Instant deadline) const {
    std::array<char, 16> name{};
    pthread_getname_np(pthread_self(), name.data(), name.size());
    const MutexLock lock(mutex_);
    last_waits_[name.data()] = {Now(), deadline};
  }

  ManualClock clock_{WallTime(seconds(kStartSeconds))};
  mutable Mutex mutex_;
  // When each thread last began to wait, and until when.
  mutable std::map<std::string, std::pair<Instant, Instant>> last_waits_ GUARDED_BY(mutex_);
};

Timestamp After(seconds elapsed) { return {kStartSeconds + elapsed.count(), 0}; }

// TearDown closes the store, so the clock outlives it.
class ClockTest : public StoreTest {
 protected:
  ClockTest() { options().engine.clock = &clock_; }

  InodeId MakeSealed(const std::string& path) {
    const InodeId id = MakeFile(path, "data");
    Must(files().Sync(id));
    return id;
  }
  Timestamp AtimeAfterRead(InodeId id) {
    Must(ReadAll(id));
    return Must(inodes().Get(id)).atime;
  }

  WatchedClock clock_;
};

TEST_F(ClockTest, WrittenDataIsSealedAtTwoSecondsAndNotBefore) {
  MakeFile("f", "data");
  ASSERT_TRUE(clock_.ThreadWaits("sealer", seconds(2)));
  clock_.Advance(milliseconds(1999));
  ASSERT_TRUE(clock_.ThreadWaits("sealer", milliseconds(1)));
  EXPECT_EQ(store().stats().dirty_bytes, 4);

  clock_.Advance(milliseconds(1));
  EXPECT_TRUE(test::Eventually([&] { return store().stats().dirty_bytes == 0; }));
  EXPECT_EQ(store().stats().objects, 1);
}

TEST_F(ClockTest, DeletedFilesAreFreedOnceTheDeletesPause) {
  MakeSealed("a");
  MakeSealed("b");
  ASSERT_OK(Unlink("a"));
  ASSERT_TRUE(clock_.ThreadWaits("orphans", milliseconds(100)));
  clock_.Advance(milliseconds(60));
  ASSERT_OK(Unlink("b"));
  clock_.Advance(milliseconds(60));
  ASSERT_TRUE(clock_.ThreadWaits("orphans", milliseconds(40)));
  EXPECT_EQ(store().stats().inodes, 3);

  clock_.Advance(milliseconds(40));
  EXPECT_TRUE(test::Eventually([&] { return store().stats().inodes == 1; }));
}

TEST_F(ClockTest, EachChangeIsStampedWithTheTimeItWasMade) {
  EXPECT_EQ(Stat("").ctime, After(seconds(0)));
  clock_.Advance(seconds(10));
  const InodeId id = MakeFile("f");
  clock_.Advance(seconds(10));
  ASSERT_OK(files().Write(id, 0, "data"));
  clock_.Advance(seconds(10) + nanoseconds(7));
  ASSERT_OK(inodes().Change(id, {.mode = 0600}));
  clock_.Advance(hours(1));
  Reopen();

  EXPECT_EQ(Stat("").mtime, After(seconds(10)));
  EXPECT_EQ(Stat("f").atime, After(seconds(10)));
  EXPECT_EQ(Stat("f").mtime, After(seconds(20)));
  EXPECT_EQ(Stat("f").ctime, (Timestamp{kStartSeconds + 30, 7}));
}

TEST_F(ClockTest, ImportedFileGetsTheTimeOfTheImportAsItsCtime) {
  const std::string source = scratch().Subdirectory("source");
  std::ofstream(source + "/f") << "data";
  const UniqueFd directory(open(source.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  clock_.Advance(hours(1));
  const auto ignore = [](InodeId, std::string_view) {};
  ASSERT_OK(Import(store(), directory.get(), kRootInode, ignore, IgnoreProgress));
  EXPECT_EQ(Stat("f").ctime, After(hours(1)));
}

TEST_F(ClockTest, AtimeOfAnUnchangedFileMovesOnceADay) {
  const InodeId id = MakeSealed("f");
  clock_.Advance(hours(1));
  for (int day = 0; day < 365; ++day) {
    const Timestamp first_read = After(hours(1 + 24 * day));
    ASSERT_EQ(AtimeAfterRead(id), first_read);
    // Or the background flush could overlap the next read, which may then move atime early.
    ASSERT_OK(store().volume().access_times.Flush());
    clock_.Advance(hours(23));
    ASSERT_EQ(AtimeAfterRead(id), first_read);
    clock_.Advance(hours(1));
  }
}

TEST_F(ClockTest, AccessTimeReachesTheRowWithinAnHour) {
  const InodeId id = MakeSealed("f");
  const auto stored = [&] { return Must(store().volume().rows.GetInode(id)).atime; };
  clock_.Advance(seconds(1));
  ASSERT_EQ(AtimeAfterRead(id), After(seconds(1)));
  clock_.Advance(hours(1));
  EXPECT_TRUE(test::Eventually([&] { return stored() == After(seconds(1)); }));
}

TEST(TimestampTest, TimeBefore1970HasPositiveNanoseconds) {
  const ManualClock clock{WallTime(-milliseconds(250))};
  EXPECT_EQ(Timestamp::Now(clock), (Timestamp{-1, 750'000'000}));
}

}  // namespace
}  // namespace hotrapfs::objstore
