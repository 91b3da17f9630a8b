// The parts of the command line and the control channel that need no mount.
#include <sys/sysmacros.h>

#include <atomic>
#include <csignal>

#include "fuse/protocol/control.h"
#include "mount/control/jobs.h"
#include "mount/control/protocol.h"
#include "mount/options/mount_options.h"
#include "mount/stats/figure_table.h"
#include "mount/system/mount_table.h"
#include "mount/text/quantities.h"
#include "tests/mount/fixtures.h"

namespace hotrapfs::mount {
namespace {

using namespace std::chrono_literals;  // NOLINT(google-build-using-namespace)
using test::Contains;
using test::Must;
using Words = std::vector<std::string>;

TEST(Quantities, SizesAreReadAsPeopleTypeThem) {
  const std::pair<const char*, uint64_t> cases[] = {
      {"4096", 4096},        {"512B", 512},       {"10G", 10 * kGiB},  {"10g", 10 * kGiB},
      {"10GiB", 10 * kGiB},  {"10Gi", 10 * kGiB}, {"10 G", 10 * kGiB}, {"10GB", 10'000'000'000},
      {"1.5T", 1536 * kGiB}, {".5m", 512 * kKiB}, {"80%", 800},        {"12.5%", 125}};
  for (const auto& [text, bytes] : cases) EXPECT_EQ(Must(ParseSize(text)).Of(1000), bytes) << text;
  for (const char* text : {"", "G", "-1G", "+1G", "1e9", "10X", "10GG", "1.2.3G", "1,5G", "inf",
                           "101%", "%", "5G%", "0x10", "99999999P"}) {
    EXPECT_EQ(ParseSize(text).code(), EINVAL) << text;
  }
}

TEST(Quantities, DurationsAreReadAsPeopleTypeThem) {
  const std::pair<const char*, std::chrono::milliseconds> cases[] = {
      {"90", 90s},     {"90s", 90s}, {"30m", 30min}, {"30min", 30min}, {"1h30m", 90min},
      {"1.5H", 90min}, {"2d", 48h},  {"1w", 168h},   {"250ms", 250ms}, {"1 hour 5 minutes", 65min}};
  for (const auto& [text, duration] : cases) {
    EXPECT_EQ(Must(ParseDuration(text)), duration) << text;
    EXPECT_EQ(Must(ParseDuration(FormatDuration(duration))), duration) << text;
  }
  for (const char* text : {"", "0", "0s", "m", "-5m", "1h30", "5 parsecs", "99999999999d"}) {
    EXPECT_EQ(ParseDuration(text).code(), EINVAL) << text;
  }
}

TEST(Quantities, CountsAreGroupedAndAgreeWithTheirNoun) {
  EXPECT_EQ(Counted(1, "file"), "1 file");
  EXPECT_EQ(Counted(1'002'030, "file"), "1,002,030 files");
  EXPECT_EQ(Counted(0, "directory", "directories"), "0 directories");
}

TEST(Options, EachReachesTheStore) {
  const MountOptions options = Must(ParseMountOptions(
      {"fast_size=1G,safepoint_interval=1h30m,noatime,,x-systemd.automount,nofail",
       "disable=read_ahead+retention,cache_split=60%+10%,slow=/a\\,b,ro,fast_size=2G"},
      false));
  const tiering::Options& engine = options.store.engine;
  EXPECT_EQ(options.fast_size->bytes, 2 * kGiB);
  EXPECT_EQ(engine.safepoint_interval, 90min);
  EXPECT_FALSE(engine.techniques.read_ahead || engine.techniques.retention);
  EXPECT_TRUE(engine.techniques.hinted_cache);
  EXPECT_DOUBLE_EQ(engine.cache.fixed_split->records, 0.6);
  EXPECT_DOUBLE_EQ(engine.cache.fixed_split->pointers, 0.1);
  EXPECT_EQ(options.slow_directory, "/a,b");
  EXPECT_TRUE(options.read_only);
  EXPECT_FALSE(options.store.record_atime);
}

TEST(Options, OnlyRootGetsOtherUsersDevicesAndSetuid) {
  EXPECT_EQ(Must(ParseMountOptions({}, true)).kernel, Words({"allow_other", "dev", "suid"}));
  EXPECT_EQ(Must(ParseMountOptions({"owner_only,nodev,nosuid,ro,rw"}, true)).kernel, Words());
  EXPECT_EQ(Must(ParseMountOptions({"noexec,dev,suid"}, false)).kernel, Words({"noexec"}));
}

TEST(Options, AMistakeIsNamedWithItsRemedy) {
  const std::pair<const char*, const char*> cases[] = {
      {"fastsize=1G", "'fast_size'"},
      {"FAST-SIZE=1G", "'fast_size'"},
      {"cahce_size=1G", "'cache_size'"},
      {"safepoint=5m", "'safepoint_interval'"},
      {"alow_other", "'allow_other'"},
      {"no_fail", "'nofail'"},
      {"cache=blocks", "'block'"},
      {"disable=readahead", "'read_ahead'"},
      {"fast_size", "fast_size=SIZE"},
      {"fast_size=127M", "128M"},
      {"fast_size=ten", "10G"},
      {"cache_size=64", "1M"},
      {"cache_split=70%+40%", "100%"},
      {"cache=block,cache_split=5%+5%", "leave out"},
      {"ro=1", "no value"},
      {"strictatime", "relatime"},
      {"iversion", "no change counter"},
      {"mand", "no mandatory locks"},
      {"bind", "mount(8)"},
      {"user_id=0", "unknown option"},
      {"context=a\"b", "quote"}};
  for (const auto& [option, remedy] : cases) {
    EXPECT_TRUE(Contains(ParseMountOptions({option}, true).status().message(), remedy));
  }
}

TEST(Options, EveryGenericOptionOfMountIsKnown) {
  for (const char* option : {"async",         "atime",      "noatime",     "auto",
                             "noauto",        "context=a",  "fscontext=a", "defcontext=a",
                             "rootcontext=a", "defaults",   "dev",         "nodev",
                             "diratime",      "nodiratime", "dirsync",     "exec",
                             "noexec",        "group",      "noiversion",  "nomand",
                             "_netdev",       "nofail",     "relatime",    "norelatime",
                             "nostrictatime", "lazytime",   "nolazytime",  "suid",
                             "nosuid",        "silent",     "loud",        "owner",
                             "remount",       "ro",         "rw",          "sync",
                             "user",          "user=ann",   "nouser",      "users",
                             "X-mount.mkdir", "x-a",        "nosymfollow", "symfollow"}) {
    EXPECT_OK(ParseMountOptions({option}, true)) << option;
  }
  EXPECT_EQ(Must(ParseMountOptions({"context=a,context=\"u:r:t:s0:c1,c2\",noexec"}, false)).kernel,
            Words({"context=\"u:r:t:s0:c1,c2\"", "noexec"}));
}

TEST(Options, SizesFollowTheMachine) {
  EXPECT_EQ(Must(ChooseCacheSize({}, 512 * kMiB)), 32 * kMiB);
  EXPECT_EQ(Must(ChooseCacheSize({}, 10'000 * kMiB)), 300 * kMiB);
  EXPECT_EQ(Must(ChooseCacheSize({}, kTiB)), kGiB);
  EXPECT_EQ(Must(ChooseCacheSize(Size{.fraction = 0.25}, 4 * kGiB)), kGiB);
  EXPECT_FALSE(ChooseCacheSize(Size{.bytes = 8 * kGiB}, 4 * kGiB).ok());
  EXPECT_FALSE(ChooseFastSize({.fraction = 0.1}, kGiB).ok());
}

TEST(Options, ASourceSplitsWhereTheSecondPathStarts) {
  EXPECT_EQ(Must(SplitSource("/pci-0:1/a:/hdd/b:c", "")).slow, "/hdd/b:c");
  EXPECT_EQ(Must(SplitSource("a:b", "")).fast, "a");
  EXPECT_EQ(Must(SplitSource("/a:/b", "/c")).fast, "/a:/b");
  for (const char* source : {"/a", "/a:", ":/b", "/a:/b:/c"}) {
    EXPECT_FALSE(SplitSource(source, "").ok()) << source;
  }
}

TEST(MountTable, KeepsOddNamesAndFindsTheUppermostMount) {
  const MountTable table = ParseMountTable(
      "30 1 0:40 / /a\\040b rw shared:1 master:2 - autofs systemd-1 rw\n"
      "torn line\n"
      "31 30 0:41 / /a\\040b rw - fuse.hotrapfs /f\\134:/s rw,user_id=7,allow_other\n");
  ASSERT_EQ(table.size(), 2);
  const MountEntry* const mount = MountAt(table, "/a b");
  ASSERT_EQ(mount, &table[1]);
  EXPECT_EQ(mount->device, makedev(0, 41));
  EXPECT_EQ(mount->source, "/f\\:/s");
  EXPECT_EQ(mount->Option("user_id"), "7");
  EXPECT_EQ(mount->Option("allow_other"), "");
  EXPECT_FALSE(mount->Option("user"));
  EXPECT_TRUE(IsWithin("/a/b", "/a") && IsWithin("/a", "/a") && IsWithin("/a", "/"));
  EXPECT_FALSE(IsWithin("/ab", "/a"));
}

TEST(Protocol, NamesAreBytesAndATornRequestIsRefused) {
  const Request request{Operation::kImport, 7, "/new\nline\xff", 8, 9};
  const std::string bytes = EncodeRequest(request);
  EXPECT_TRUE(Must(DecodeRequest(bytes)) == request);
  for (size_t size = 0; size < bytes.size(); ++size) {
    EXPECT_EQ(DecodeRequest(bytes.substr(0, size)).code(), EPROTO) << size;
  }
  const Request remount{.operation = Operation::kRemount, .options = "remount,ro"};
  EXPECT_TRUE(Must(DecodeRequest(EncodeRequest(remount))) == remount);
  EXPECT_EQ(DecodeRequest(bytes + "x").code(), EPROTO);
  EXPECT_EQ(DecodeRequest(EncodeRequest({Operation{200}})).code(), EPROTO);
  EXPECT_EQ(DecodeRequest(EncodeRequest({Operation::kImport, 0, "relative"})).code(), EPROTO);
}

TEST(Protocol, TheFiguresSurviveTheTripAndFitOneReply) {
  Sample sample;
  sample.mount.mountpoint = sample.mount.fast_directory = std::string(3000, 'x');
  sample.mount.slow_directory = std::string(3000, '\xff');
  sample.store.engine.reads = {.fast = 3, .read_ahead = 1};
  sample.requests.assign(50, {"copy_file_range", UINT64_MAX});
  const Figures figures = ReadFigures(sample);
  const std::string bytes = EncodeReply({.figures = figures});
  EXPECT_LE(bytes.size(), fuse::kMaxControlBytes);
  EXPECT_TRUE(Must(DecodeReply(bytes)).figures == figures);
  EXPECT_TRUE(Contains(FormatJson(figures, true), "\"hit_ratio\":0.75"));
  EXPECT_TRUE(Contains(FormatJson(figures, true), "\"age_seconds\":null"));
}

TEST(Prometheus, APathCannotBreakOutOfItsLabel) {
  Sample sample;
  sample.mount.mountpoint = "/a\"} 1\nb\\";
  EXPECT_TRUE(Contains(FormatPrometheus(ReadFigures(sample)),
                       R"(hotrapfs_read_only{mountpoint="/a\"} 1\\nb\\\\"} 0)"));
}

// Works until it is cancelled.
Jobs::Work EndlessWork(std::atomic<int>& ended) {
  return [&ended](objstore::Progress progress, Reply&) {
    while (progress({"working"})) std::this_thread::yield();
    ++ended;
    return Status(ECANCELED);
  };
}

TEST(Jobs, AJobEndsWhenItsClientDoesOrTheStoreIsUnmounted) {
  std::atomic<int> ended = 0;
  Jobs jobs;
  test::Process client({"sleep", "600"});
  Must(jobs.Start(client.pid(), EndlessWork(ended)));
  const uint64_t ours = Must(jobs.Start(getpid(), EndlessWork(ended))).job;
  EXPECT_EQ(ended, 0);
  client.Signal(SIGKILL);
  EXPECT_TRUE(test::Eventually([&] { return ended == 1; }));
  EXPECT_EQ(Must(jobs.Poll(ours)).step.stage, "working");

  jobs.Shutdown();
  EXPECT_EQ(ended, 2);
  EXPECT_TRUE(Contains(Must(jobs.Poll(ours)).status.message(), "unmount"));
  EXPECT_EQ(jobs.Start(getpid(), EndlessWork(ended)).code(), ESHUTDOWN);
}

TEST(Jobs, ALongListOfProblemsArrivesWholeInRepliesThatFit) {
  Words problems;
  for (int i = 0; i < 500; ++i) problems.emplace_back(i * 7, 'x');
  Jobs jobs;
  Reply reply = Must(jobs.Start(getpid(), [&](objstore::Progress, Reply& result) {
    result.copied.problems = problems;
    return Status();
  }));
  Words received;
  for (;; reply = Must(jobs.Poll(reply.job))) {
    ASSERT_LE(EncodeReply(reply).size(), fuse::kMaxControlBytes);
    received.insert(received.end(), reply.copied.problems.begin(), reply.copied.problems.end());
    if (reply.job == 0) break;
  }
  EXPECT_TRUE(received == problems);
}

}  // namespace
}  // namespace hotrapfs::mount
