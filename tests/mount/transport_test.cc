// tools/test runs all mount tests twice: with the kernel's offer of io_uring, and without.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <csignal>
#include <filesystem>
#include <future>
#include <nlohmann/json.hpp>

#include "tests/mount/fixtures.h"

namespace hotrapfs::test {
namespace {

bool KernelOffersRings() {
  const std::string parameter = "/sys/module/fuse/parameters/enable_uring";
  return std::filesystem::exists(parameter) && MustExecute({"cat", parameter}) == "Y\n";
}

std::string TransportOf(const MountedStore& store) {
  return nlohmann::json::parse(store.Stats().json()).at("fuse").at("transport");
}

// As a container does. It holds for this thread, and for the programs that it starts.
void ForbidRings() {
  sock_filter steps[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
                         BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_io_uring_setup, 0, 1),
                         BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
                         BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
  const sock_fprog filter{.len = std::size(steps), .filter = steps};
  ASSERT_EQ(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter), 0);
}

TEST(Transport, IsWhatTheKernelOffersUnlessTheOptionSaysNo) {
  const bool offered = KernelOffersRings();
  MountedStore store;
  EXPECT_EQ(TransportOf(store), offered ? "io_uring" : "device");
  EXPECT_TRUE(Contains(MustHotrapfs({"stats", store.path()}),
                       offered ? "through io_uring" : "through /dev/fuse"));
  EXPECT_EQ(KernelOffersRings(), offered);
  store.Remount("no_io_uring");
  EXPECT_EQ(TransportOf(store), "device");
}

TEST(Transport, IsTheDeviceWhereRingsAreForbidden) {
  MountedStore store(Layout{.mount = false});
  std::async(std::launch::async, [&] {
    ForbidRings();
    store.Mount();
  }).get();
  EXPECT_EQ(TransportOf(store), "device");
  const FileSet files{store.path("d"), 10, 100 * kKiB};
  files.Write();
  store.Remount();
  EXPECT_TRUE(files.IsWhole());
}

TEST(Transport, StalledReadsDoNotHoldUpTheirCore) {
  const MountedStore below("fast_size=1G");
  MountedStore store(Layout{.slow = below.path()});
  const FileSet files{store.path("d"), 40, 4 * kKiB};
  files.Write();
  store.PushToSlow();
  const std::string core = std::to_string(sched_getcpu());

  kill(below.pid(), SIGSTOP);
  std::vector<std::unique_ptr<Process>> readers;
  readers.reserve(files.count);
  for (int i = 0; i < files.count; ++i) {
    readers.push_back(std::make_unique<Process>(
        Command{"taskset", "-c", core, "dd", "if=" + files.Path(i), "iflag=direct", "bs=4K"}));
  }
  EXPECT_TRUE(Eventually(
      [&] { return store.Stats()["fuse.requests.read"] >= static_cast<uint64_t>(files.count); }));
  Process writer({"taskset", "-c", core, "dd", "of=" + store.path("new"), "conv=fsync"},
                 {.input = "bytes"});
  EXPECT_TRUE(Eventually([&] { return !writer.running(); }));
  EXPECT_TRUE(readers.front()->running());
  kill(below.pid(), SIGCONT);

  EXPECT_TRUE(Succeeded(writer.Wait()));
  for (int i = 0; i < files.count; ++i) EXPECT_TRUE(readers[i]->Wait().out == files.Bytes(i)) << i;
}

}  // namespace
}  // namespace hotrapfs::test
