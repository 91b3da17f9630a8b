// The reads of a ring. Its FUSE commands are tested through mounts.
#include "fuse/rings/ring.h"

#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/eventfd.h>

#include <fstream>

#include "base/unique_fd.h"
#include "tests/support/expect.h"
#include "tests/support/scratch.h"

namespace hotrapfs::fuse {
namespace {

class RingReads : public ::testing::Test {
 protected:
  void SetUp() override {
    const std::string path = scratch_.path() + "/file";
    std::ofstream(path) << "contents";
    file_ = UniqueFd(open(path.c_str(), O_RDONLY | O_CLOEXEC));
    Result<std::unique_ptr<Ring>> ring = Ring::Create(file_.get(), 0, 1);
    if (!ring.ok()) GTEST_SKIP() << ring.status().message();
    ring_ = *std::move(ring);
  }

  std::optional<ssize_t> Read() { return ring_->Read(file_.get(), bytes_, 3); }
  Ring::Completions Await() {
    return ring_->Await(std::chrono::seconds(10), [](RingEntry&) { FAIL(); });
  }

  test::ScratchDirectory scratch_;
  UniqueFd file_;
  RingEntry entry_;
  std::unique_ptr<Ring> ring_;
  std::string bytes_ = "......";
};

TEST_F(RingReads, GiveTheBytesOrTheError) {
  EXPECT_EQ(Read(), 5);
  EXPECT_EQ(bytes_, "tents.");
  EXPECT_EQ(ring_->Read(-1, bytes_, 0), -EBADF);
}

TEST_F(RingReads, AreLeftToTheCallerWhileAnEntryIsWithTheKernel) {
  ring_->Register(entry_);
  EXPECT_EQ(Read(), std::nullopt);
  EXPECT_NE(Await().error, 0);  // the file is no FUSE device
  EXPECT_EQ(Read(), 5);
}

TEST_F(RingReads, DoNotSwallowAWakeUp) {
  const UniqueFd event(eventfd(1, EFD_CLOEXEC));
  ring_->WakeOn(event.get());
  EXPECT_EQ(Read(), 5);
  const Ring::Completions found = Await();
  EXPECT_TRUE(found.woken);
  EXPECT_FALSE(found.timed_out);
}

}  // namespace
}  // namespace hotrapfs::fuse
