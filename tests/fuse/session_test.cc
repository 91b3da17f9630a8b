#include "fuse/session.h"

#include <fcntl.h>
#include <gtest/gtest.h>
#include <linux/fs.h>
#include <rocksdb/perf_context.h>
#include <rocksdb/perf_level.h>
#include <sys/fsuid.h>
#include <sys/mount.h>

#include <csignal>
#include <filesystem>
#include <future>

#include "base/unique_fd.h"
#include "objstore/store.h"
#include "tests/mounted/mounted_store.h"
#include "tests/support/expect.h"

namespace hotrapfs::fuse {
namespace {

using objstore::kRootInode;
using test::Eventually;
using test::Must;

// A session in the test's own process, which can therefore see both sides of it.
class SessionTest : public ::testing::Test {
 protected:
  SessionTest()
      : mountpoint_(scratch_.Subdirectory("mount")),
        store_(
            Must(objstore::Store::Open({.engine = {.fast_directory = scratch_.Subdirectory("fast"),
                                                   .slow_directory = scratch_.Subdirectory("slow"),
                                                   .fast_size_bytes = 128 * kMiB}}))) {}

  void Start(SessionOptions options = {}) {
    options.mountpoint = mountpoint_;
    options.on_ready = [this] { ready_ = true; };
    session_ = Must(Session::Mount(*store_, std::move(options)));
    served_ = std::async(std::launch::async, [this] { return session_->Serve(); });
    ASSERT_TRUE(Eventually([this] { return ready_.load(); }));
  }

  void TearDown() override {
    if (served_.valid()) {
      session_->Stop();
      EXPECT_OK(served_.get());
    }
    session_.reset();
    EXPECT_FALSE(test::IsMounted(mountpoint_));
  }

  std::string Path(const std::string& name) const { return mountpoint_ + "/" + name; }
  UniqueFd OpenRoot() const { return UniqueFd(open(mountpoint_.c_str(), O_RDONLY | O_CLOEXEC)); }

  uint64_t Count(std::string_view operation) const {
    for (const RequestCount& requests : session_->requests()) {
      if (requests.operation == operation) return requests.count;
    }
    throw std::invalid_argument("no such operation");
  }

  test::ScratchDirectory scratch_;
  const std::string mountpoint_;
  const std::unique_ptr<objstore::Store> store_;
  std::unique_ptr<Session> session_;
  std::future<Status> served_;
  std::atomic<bool> ready_ = false;
};

TEST_F(SessionTest, ServesUntilUnmounted) {
  Start();
  test::WriteFile(Path("file"), "bytes");
  ASSERT_EQ(umount(mountpoint_.c_str()), 0);
  EXPECT_OK(served_.get());
  EXPECT_EQ(Must(store_->tree().Lookup(kRootInode, "file")).size_bytes, 5U);
  EXPECT_EQ(Count("init"), 1U);
  EXPECT_EQ(Count("write"), 1U);
}

TEST_F(SessionTest, LeavesAloneWhatWasMountedAfterALazyUnmount) {
  Start();
  const UniqueFd busy = OpenRoot();
  ASSERT_EQ(umount2(mountpoint_.c_str(), MNT_DETACH), 0);
  ASSERT_EQ(mount("other", mountpoint_.c_str(), "tmpfs", 0, nullptr), 0);
  session_->Stop();
  EXPECT_OK(served_.get());
  session_.reset();
  EXPECT_EQ(umount(mountpoint_.c_str()), 0);
}

TEST_F(SessionTest, RefusalsNameTheirCause) {
  const auto unknown =
      Session::Mount(*store_, {.mountpoint = mountpoint_, .mount_options = {"nonesuch"}});
  EXPECT_NE(unknown.status().message().find("nonesuch"), std::string::npos);
  const auto missing = Session::Mount(*store_, {.mountpoint = Path("missing")});
  EXPECT_NE(missing.status().message().find("No such file"), std::string::npos);
}

TEST_F(SessionTest, SourceCannotSmuggleInAnOption) {
  Start({.source = "a\\,ro"});
  EXPECT_EQ(test::MustExecute({"findmnt", "-no", "SOURCE", mountpoint_}), "a\\,ro\n");
  EXPECT_EQ(mkdir(Path("writable").c_str(), 0755), 0);
}

TEST_F(SessionTest, ControlCarriesBytesCallerAndInode) {
  Start({.mount_options = {"allow_other"}, .control = [](const ControlCall& call) {
           if (call.request.size() == kMaxControlBytes) return std::string(call.request);
           return fmt::format("{} {} {}", call.uid, call.inode, call.request);
         }});
  const std::string largest = test::RandomBytes(kMaxControlBytes, 1);
  EXPECT_EQ(Must(CallControl(OpenRoot().get(), largest)), largest);
  EXPECT_EQ(CallControl(OpenRoot().get(), largest + "x").code(), EMSGSIZE);

  test::WriteFile(Path("file"), "");
  const UniqueFd file(open(Path("file").c_str(), O_RDONLY | O_CLOEXEC));
  setfsuid(1234);
  const auto reply = CallControl(file.get(), "hello");
  setfsuid(0);
  const auto id = Must(store_->tree().Lookup(kRootInode, "file")).id;
  EXPECT_EQ(Must(reply), fmt::format("1234 {} hello", Number(id)));
}

TEST_F(SessionTest, FailuresBecomeErrnosAndDamageBecomesEio) {
  Start({.control = [](const ControlCall& call) -> Result<std::string> {
    if (call.request == "long") return std::string(kMaxControlBytes + 1, 'x');
    return Status(std::stoi(std::string(call.request)));
  }});
  const UniqueFd root = OpenRoot();
  EXPECT_EQ(CallControl(root.get(), std::to_string(ENOSPC)).code(), ENOSPC);
  EXPECT_EQ(CallControl(root.get(), std::to_string(EBADMSG)).code(), EIO);
  EXPECT_EQ(CallControl(root.get(), std::to_string(ENOSYS)).code(), EIO);
  EXPECT_EQ(CallControl(root.get(), "long").code(), EMSGSIZE);
}

TEST_F(SessionTest, UnknownAndMalformedIoctlsNeverReachTheHandler) {
  std::atomic<int> calls = 0;
  Start({.control = [&calls](const ControlCall&) { return std::to_string(++calls); }});
  const UniqueFd root = OpenRoot();
  ControlMessage message{.size = kMaxControlBytes + 1};
  EXPECT_EQ(ioctl(root.get(), kControlIoctl, &message), -1);
  EXPECT_EQ(errno, EINVAL);
  EXPECT_EQ(ioctl(root.get(), _IOWR('h', 0xF5, int), &message), -1);
  EXPECT_EQ(errno, ENOTTY);
  EXPECT_EQ(calls, 0);
}

TEST_F(SessionTest, BlockedControlCallHoldsUpNothingAndHearsOfSignalsAndStop) {
  std::atomic<int> waiting = 0;
  Start({.control = [&waiting](const ControlCall& call) -> Result<std::string> {
    ++waiting;
    return Status(Eventually(call.cancelled) ? ECANCELED : ETIMEDOUT);
  }});
  const UniqueFd root = OpenRoot();
  const auto call = [&root] { EXPECT_EQ(CallControl(root.get(), "").code(), ECANCELED); };
  std::thread signalled(call);
  std::thread stopped(call);
  EXPECT_TRUE(Eventually([&] { return waiting == 2; }));
  test::WriteFile(Path("file"), "bytes");

  const auto previous = std::signal(SIGUSR1, [](int) {});
  pthread_kill(signalled.native_handle(), SIGUSR1);
  signalled.join();
  std::signal(SIGUSR1, previous);
  session_->Stop();
  stopped.join();
}

TEST_F(SessionTest, InvalidationRevealsChangesMadeBehindTheKernelsBack) {
  Start();
  EXPECT_FALSE(std::filesystem::exists(Path("late")));
  EXPECT_TRUE(std::filesystem::is_empty(mountpoint_));
  const auto id = Must(store_->tree().Create(kRootInode, "late", {.mode = S_IFREG | 0644}, {})).id;
  Must(store_->files().Write(id, 0, "old"));
  EXPECT_FALSE(std::filesystem::exists(Path("late")));

  ASSERT_OK(session_->InvalidateEntry(Number(kRootInode), std::string_view("later").substr(0, 4)));
  EXPECT_EQ(test::ReadFile(Path("late")), "old");
  ASSERT_OK(session_->InvalidateInode(Number(kRootInode)));
  EXPECT_FALSE(std::filesystem::is_empty(mountpoint_));

  Must(store_->files().Write(id, 0, "newer"));
  ASSERT_OK(session_->InvalidateInode(Number(id)));
  EXPECT_EQ(test::ReadFile(Path("late")), "newer");

  EXPECT_OK(session_->InvalidateEntry(Number(kRootInode), "never seen"));
  EXPECT_OK(session_->InvalidateInode(999999));
}

TEST_F(SessionTest, HandlerMayInvalidateADirectoryThatIsInUse) {
  Start({.control = [this](const ControlCall& call) -> Result<std::string> {
    RETURN_IF_ERROR(session_->InvalidateEntry(call.inode, "file"));
    RETURN_IF_ERROR(session_->InvalidateInode(call.inode));
    return std::string();
  }});
  auto churn = std::async(std::launch::async, [this] {
    for (int i = 0; i < 500; ++i) {
      test::WriteFile(Path("file"), "bytes");
      std::filesystem::remove(Path("file"));
    }
  });
  const UniqueFd root = OpenRoot();
  do {
    EXPECT_OK(CallControl(root.get(), ""));
  } while (churn.wait_for(std::chrono::seconds(0)) != std::future_status::ready);
  churn.get();
}

TEST_F(SessionTest, ListingAnEmptiedDirectoryStepsOverNoDeletedRows) {
  constexpr size_t kMails = 2000;
  Start();
  for (const char* name : {"new", "cur"}) std::filesystem::create_directory(Path(name));
  for (size_t i = 0; i < kMails; ++i) test::WriteFile(Path("new/" + std::to_string(i)), "");
  for (const auto& mail : std::filesystem::directory_iterator(Path("new"))) {
    std::filesystem::rename(mail, Path("cur") / mail.path().filename());
  }
  // RocksDB counts for each thread, so the store is listed from this one.
  const auto rows_passed = [&](const char* name) {
    rocksdb::SetPerfLevel(rocksdb::PerfLevel::kEnableCount);
    const rocksdb::PerfContext& counts = *rocksdb::get_perf_context();
    const uint64_t before =
        counts.internal_key_skipped_count + counts.internal_delete_skipped_count;
    Must(store_->tree().List(Must(store_->tree().Lookup(kRootInode, name)).id, 0,
                             objstore::Listing::kNames, [](const auto&) { return true; }));
    return counts.internal_key_skipped_count + counts.internal_delete_skipped_count - before;
  };
  EXPECT_LT(rows_passed("new") * 100, rows_passed("cur"));
}

TEST_F(SessionTest, EveryLookupIsGivenBack) {
  Start();
  const objstore::StoreStats before = store_->stats();
  std::filesystem::create_directory(Path("d"));
  // Long names, so that entries are often refused by a reply that is full.
  for (int i = 0; i < 500; ++i) {
    const std::string path = Path("d/" + std::string(i % 250, 'n') + std::to_string(i));
    test::WriteFile(path, "bytes");
    if (i % 5 == 0) std::filesystem::create_hard_link(path, path + "l");
  }
  EXPECT_EQ(std::distance(std::filesystem::directory_iterator(Path("d")), {}), 600);
  EXPECT_GT(store_->stats().held_inodes, 500U);
  std::filesystem::remove_all(Path("d"));
  EXPECT_TRUE(Eventually([&] {
    const objstore::StoreStats now = store_->stats();
    return now.held_inodes == before.held_inodes && now.inodes == before.inodes;
  }));
}

}  // namespace
}  // namespace hotrapfs::fuse
