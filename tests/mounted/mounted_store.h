#pragma once

#include <sys/types.h>

#include <cstdint>
#include <string>

#include "base/unique_fd.h"
#include "tests/mounted/files.h"
#include "tests/mounted/process.h"
#include "tests/support/scratch.h"

namespace hotrapfs::test {

// The program under test: $HOTRAPFS, or the one in this build.
std::string Binary();

// Runs it with these arguments.
Outcome Hotrapfs(Command arguments, const RunOptions& options = {});
std::string MustHotrapfs(Command arguments, const RunOptions& options = {});

// From the kernel's table of mounts, so it also sees a mount whose daemon is dead.
bool IsMounted(const std::string& path);

// One reading of `hotrapfs stats --json`. A field that it lacks throws.
class StatsReading {
 public:
  explicit StatsReading(std::string json) : json_(std::move(json)) {}

  // Fields are named by their path, such as "fast.used_bytes". True counts as 1.
  uint64_t operator[](const std::string& field) const;
  const std::string& json() const { return json_; }

 private:
  std::string json_;
};

// A store in scratch directories, served by the real binary. Each step throws if it fails, and
// that ends the test. However the test ends, no mount and no daemon is left behind.
class MountedStore {
 public:
  struct Layout {
    std::string options = "fast_size=128M,cache_size=16M";
    std::string fast;  // empty: a scratch directory
    std::string slow;
    bool mount = true;  // false: only makes the directories
  };

  MountedStore() : MountedStore(Layout()) {}
  // `more_options` come after those of Layout, and win over them.
  explicit MountedStore(const std::string& more_options);
  explicit MountedStore(Layout layout);
  ~MountedStore();

  const std::string& path() const { return path_; }
  std::string path(const std::string& name) const { return path_ + "/" + name; }
  const std::string& fast() const { return layout_.fast; }
  const std::string& slow() const { return layout_.slow; }
  // For files outside the mount. Every user may enter it.
  const ScratchDirectory& scratch() const { return scratch_; }
  pid_t pid() const { return pid_; }

  // `more_options` hold for this mount only.
  void Mount(const std::string& more_options = {});
  Outcome TryMount(const std::string& more_options = {});
  // Takes charge of a daemon that the test has started at path() in some other way.
  void Adopt();
  void Unmount();
  void Remount(const std::string& more_options = {});
  // kill -9. The dead mount stays.
  void KillDaemon();
  // kill -9, and clears the dead mount.
  void Kill();
  // Moves all data that is not pinned to the slow tier, and remounts so that no cache holds it.
  void PushToSlow();

  StatsReading Stats() const;
  // "fast", "slow" or "mixed", for a name inside the mount.
  std::string Where(const std::string& name) const;
  // `hotrapfs check --deep`, of a store that is not mounted.
  Outcome Check() const;

 private:
  ScratchDirectory scratch_;
  Layout layout_;
  std::string path_;
  pid_t pid_ = 0;
  UniqueFd daemon_;
};

}  // namespace hotrapfs::test
