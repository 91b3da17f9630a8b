// While the slow disk stalls, a fatal signal ends every wait, and a handled one ends none.
#include <fcntl.h>
#include <sys/syscall.h>

#include <atomic>
#include <csignal>
#include <filesystem>
#include <thread>

#include "tests/mount/fixtures.h"

namespace hotrapfs::test {
namespace {

// SLOW lies on a second store. Stopping that one's daemon stalls reads, writes and statfs alike.
class StalledSlowDisk : public ::testing::Test {
 protected:
  ~StalledSlowDisk() override { Resume(); }

  void Stall() const { kill(below_.pid(), SIGSTOP); }
  void Resume() const { kill(below_.pid(), SIGCONT); }

  // Whether the thread comes to sleep in one and the same call, look after look.
  static bool GetsStuckIn(pid_t thread, int64_t call, const std::string& growing_file = "/") {
    int unchanged_looks = 0;
    off_t last_size = 0;
    return Eventually([&] {
      struct stat file {};
      stat(growing_file.c_str(), &file);
      const std::optional<SystemCall> sleep = SleepingIn(thread);
      const bool unchanged = std::exchange(last_size, file.st_size) == file.st_size;
      unchanged_looks = unchanged && sleep && sleep->number == call ? unchanged_looks + 1 : 0;
      return unchanged_looks == 100;
    });
  }

  static bool DiesOf(Process& process, int signal) {
    process.Signal(signal);
    return Eventually([&] { return !process.running(); }, std::chrono::seconds(20));
  }

  // The processes end with the fixture, after the disk has resumed.
  Process& Start(const Command& command) {
    return *processes_.emplace_back(std::make_unique<Process>(command));
  }

  MountedStore below_{"fast_size=1G"};
  MountedStore store_{Layout{.slow = below_.path()}};
  std::vector<std::unique_ptr<Process>> processes_;
};

TEST_F(StalledSlowDisk, KilledWritersGoAndWhatTheyWereToldIsWrittenStays) {
  const std::string source = store_.scratch().path() + "/source";
  const std::string bytes = RandomBytes(160 * kMiB, 1);
  WriteFile(source, bytes);
  Stall();
  // The first waits for space, and the others then wait for the write budget.
  Process& writer = Start({"dd", "if=" + source, "of=" + store_.path("big"), "bs=1M"});
  ASSERT_TRUE(GetsStuckIn(writer.pid(), SYS_write, store_.path("big")));
  const uint64_t acknowledged = std::filesystem::file_size(store_.path("big"));
  for (const char* name : {"a", "b", "c", "d", "e", "f"}) {
    Start({"dd", "if=" + source, "of=" + store_.path(name), "bs=1M"});
  }
  ASSERT_TRUE(GetsStuckIn(processes_.back()->pid(), SYS_write, store_.path("f")));
  for (size_t i = processes_.size() - 1; i > 0; --i) EXPECT_TRUE(DiesOf(*processes_[i], SIGTERM));
  ASSERT_TRUE(DiesOf(writer, SIGKILL));
  EXPECT_TRUE(Succeeded(Execute({"rm", store_.path("a")}, {.limit = std::chrono::seconds(20)})));

  Resume();
  store_.Remount();
  EXPECT_GT(acknowledged, 50 * kMiB);
  EXPECT_TRUE(ReadFile(store_.path("big")) == bytes.substr(0, acknowledged));
}

TEST_F(StalledSlowDisk, KilledReadersGoAndLeaveTheirFilesFree) {
  const FileSet files{store_.path("d"), 3, 8 * kMiB};
  files.Write();
  store_.PushToSlow();
  // Far enough for the daemon to be reading ahead.
  MustExecute({"dd", "if=" + files.Path(2), "of=/dev/null", "bs=1M", "count=3", "iflag=direct"});
  Stall();
  const Command readers[] = {
      {"dd", "if=" + files.Path(0), "of=/dev/null", "iflag=direct", "bs=4K"},
      {"dd", "if=" + files.Path(0), "of=/dev/null", "iflag=direct", "bs=4K"},  // behind the first
      {"dd", "if=" + files.Path(1), "of=/dev/null"},
      {"dd", "if=" + files.Path(2), "of=/dev/null", "iflag=direct", "bs=1M", "skip=3"}};
  for (const Command& reader : readers) Start(reader);
  ASSERT_TRUE(GetsStuckIn(processes_.back()->pid(), SYS_read));
  for (size_t i = processes_.size(); i-- > 0;) EXPECT_TRUE(DiesOf(*processes_[i], SIGKILL)) << i;
  // Pages that the kernel is still reading would block this.
  Process& truncation = Start({"truncate", "-s", "0", files.Path(1)});
  EXPECT_TRUE(Eventually([&] { return !truncation.running(); }));

  Resume();
  EXPECT_TRUE(ReadFile(files.Path(0)) == files.Bytes(0));
  EXPECT_TRUE(ReadFile(files.Path(2)) == files.Bytes(2));
}

TEST_F(StalledSlowDisk, AHandledSignalEndsNoWait) {
  const std::string bytes = RandomBytes(4 * kKiB, 1);
  WriteFile(store_.path("cold"), bytes);
  store_.PushToSlow();
  const UniqueFd file(open(store_.path("cold").c_str(), O_RDONLY | O_DIRECT | O_CLOEXEC));
  struct sigaction without_restart {};
  struct sigaction before {};
  without_restart.sa_handler = [](int /*signal*/) {};
  sigaction(SIGALRM, &without_restart, &before);

  Stall();
  std::atomic<pid_t> thread = 0;
  std::string got(bytes.size(), '\0');
  std::jthread reader([&] {
    thread = gettid();
    EXPECT_EQ(pread(file.get(), got.data(), got.size(), 0), got.size()) << errno;
  });
  EXPECT_TRUE(Eventually([&] { return thread != 0; }) && GetsStuckIn(thread, SYS_pread64));
  tgkill(getpid(), thread, SIGALRM);
  EXPECT_TRUE(GetsStuckIn(thread, SYS_pread64));
  Resume();
  reader.join();
  sigaction(SIGALRM, &before, nullptr);
  EXPECT_TRUE(got == bytes);
}

}  // namespace
}  // namespace hotrapfs::test
