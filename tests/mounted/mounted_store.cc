#include "tests/mounted/mounted_store.h"

#include <sys/mount.h>
#include <sys/stat.h>

#include <algorithm>
#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <nlohmann/json.hpp>
#include <stdexcept>

namespace hotrapfs::test {
namespace {

std::string JoinOptions(const std::string& first, const std::string& second) {
  return first.empty() || second.empty() ? first + second : first + "," + second;
}

}  // namespace

std::string Binary() {
  const char* const chosen = std::getenv("HOTRAPFS");
  return chosen != nullptr ? std::filesystem::absolute(chosen).string() : HOTRAPFS_BINARY;
}

Outcome Hotrapfs(Command arguments, const RunOptions& options) {
  arguments.insert(arguments.begin(), Binary());
  if (!options.user) return Execute(arguments, options);
  // The build may lie where only root can reach it.
  static const ScratchDirectory public_directory;
  static const std::string copy = [] {
    chmod(public_directory.path().c_str(), 0755);
    std::filesystem::copy(Binary(), public_directory.path() + "/hotrapfs");
    return public_directory.path() + "/hotrapfs";
  }();
  arguments[0] = copy;
  return Execute(arguments, options);
}

std::string MustHotrapfs(Command arguments, const RunOptions& options) {
  const std::string words = ::testing::PrintToString(arguments);
  Outcome outcome = Hotrapfs(std::move(arguments), options);
  if (outcome.exit_code != 0) {
    throw std::runtime_error("hotrapfs " + words + ": " + ::testing::PrintToString(outcome));
  }
  return std::move(outcome.out);
}

bool IsMounted(const std::string& path) {
  std::string field = " ";
  for (const char byte : path) field += byte == ' ' ? std::string("\\040") : std::string(1, byte);
  return ReadFile("/proc/self/mounts").find(field + " ") != std::string::npos;
}

uint64_t StatsReading::operator[](const std::string& field) const {
  std::string pointer = "/" + field;
  std::replace(pointer.begin(), pointer.end(), '.', '/');
  const nlohmann::json value =
      nlohmann::json::parse(json_).at(nlohmann::json::json_pointer(pointer));
  return value.is_boolean() ? uint64_t{value.get<bool>()} : value.get<uint64_t>();
}

MountedStore::MountedStore(const std::string& more_options)
    : MountedStore(Layout{.options = JoinOptions(Layout().options, more_options)}) {}

MountedStore::MountedStore(Layout layout)
    : layout_(std::move(layout)), path_(scratch_.Subdirectory("mnt")) {
  chmod(scratch_.path().c_str(), 0755);
  if (layout_.fast.empty()) layout_.fast = scratch_.Subdirectory("fast");
  if (layout_.slow.empty()) layout_.slow = scratch_.Subdirectory("slow");
  try {
    if (layout_.mount) Mount();
  } catch (...) {
    Kill();
    throw;
  }
}

MountedStore::~MountedStore() { Kill(); }

Outcome MountedStore::TryMount(const std::string& more_options) {
  Command arguments = {"mount", fast(), slow(), path_};
  if (const std::string options = JoinOptions(layout_.options, more_options); !options.empty()) {
    arguments.insert(arguments.end(), {"-o", options});
  }
  Outcome outcome = Hotrapfs(arguments);
  if (outcome.exit_code == 0) Adopt();
  return outcome;
}

void MountedStore::Mount(const std::string& more_options) {
  if (const Outcome outcome = TryMount(more_options); outcome.exit_code != 0) {
    throw std::runtime_error("cannot mount (these tests need root and /dev/fuse): " + outcome.err);
  }
}

void MountedStore::Adopt() {
  pid_ = static_cast<pid_t>(Stats()["pid"]);
  daemon_ = OpenProcess(pid_);
}

void MountedStore::Unmount() { MustHotrapfs({"unmount", path_}); }

void MountedStore::Remount(const std::string& more_options) {
  Unmount();
  Mount(more_options);
}

void MountedStore::KillDaemon() {
  SignalProcess(daemon_, SIGKILL);
  EXPECT_TRUE(AwaitExit(daemon_, std::chrono::seconds(60))) << "the daemon survives SIGKILL";
  daemon_ = UniqueFd();
}

void MountedStore::Kill() {
  KillDaemon();
  // A call can also fail because the daemon's watchdog has just removed the same mount.
  while (umount2(path_.c_str(), MNT_DETACH) == 0 || umount2(path_.c_str(), MNT_DETACH) == 0) {
  }
}

void MountedStore::PushToSlow() {
  MustHotrapfs({"evict", path_});
  Remount();
}

StatsReading MountedStore::Stats() const {
  return StatsReading(MustHotrapfs({"stats", path_, "--json"}));
}

std::string MountedStore::Where(const std::string& name) const {
  const std::string line = MustHotrapfs({"where", path(name)});
  return line.substr(0, line.find(' '));
}

Outcome MountedStore::Check() const { return Hotrapfs({"check", "--deep", fast(), slow()}); }

}  // namespace hotrapfs::test
