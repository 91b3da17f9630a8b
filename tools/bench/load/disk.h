#pragma once

#include <cstdint>
#include <string>

// Disks as the kernel sees them, so that no figure rests on a store's own statistics.
namespace hotrapfs::bench {

struct DiskCounters {
  uint64_t reads = 0;
  uint64_t read_bytes = 0;
  uint64_t written_bytes = 0;

  friend DiskCounters operator-(const DiskCounters& a, const DiskCounters& b) {
    return {a.reads - b.reads, a.read_bytes - b.read_bytes, a.written_bytes - b.written_bytes};
  }
};

// Of the block device that holds `path`.
DiskCounters CountersOf(const std::string& path);

// What the files in and below `directory` occupy. They may come and go meanwhile.
uint64_t SpaceUsedBy(const std::string& directory);

// The attribute of bench_slow_disk's file that switches its delays: "1" or "0".
inline constexpr const char* kDelaysAttribute = "user.delays";
// Does nothing if `slow_disk_file` is empty.
void SetDelays(const std::string& slow_disk_file, bool on);

}  // namespace hotrapfs::bench
