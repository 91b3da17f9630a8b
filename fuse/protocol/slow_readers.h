#pragma once

#include <sys/types.h>

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "base/clock.h"
#include "base/mutex.h"
#include "fuse/protocol/caller.h"

namespace hotrapfs::fuse {

// The files and programs whose reads have needed the slow disk lately, in bounded memory.
// Thread-safe.
class SlowReaders {
 public:
  // A file or program that has left the slow disk alone for this long is forgotten.
  static constexpr std::chrono::hours kMemory{1};

  struct Use {
    uint64_t reads = 0;
    uint64_t bytes = 0;
    Duration idle{};      // since its last such read
    std::string program;  // that made it; any bytes, and empty if /proc did not show it
    pid_t pid = 0;
    uint64_t inode = 0;  // that it read
  };
  // Each with the most reads first.
  struct Report {
    std::vector<Use> files;
    std::vector<Use> programs;  // by name, so that a script's many short processes add up
  };

  explicit SlowReaders(const Clock& clock) : clock_(clock) {}

  // Call it before replying, while the caller still exists.
  void Note(uint64_t inode, Caller caller, uint64_t bytes);
  Report Top(size_t count) const;

 private:
  struct Entry {
    Use use;
    Instant last;
  };

  const Clock& clock_;
  mutable Mutex mutex_;
  std::map<uint64_t, Entry> files_ GUARDED_BY(mutex_);
  std::map<std::string, Entry> programs_ GUARDED_BY(mutex_);
};

}  // namespace hotrapfs::fuse
