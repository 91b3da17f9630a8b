#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace hotrapfs::objstore {

struct Finding {
  std::string description;  // one printable line
  std::string repair;       // what was done about it; empty if nothing
};

struct CheckReport {
  static constexpr size_t kMaxFindingsListed = 10000;

  uint64_t inodes = 0;
  uint64_t objects = 0;
  uint64_t verified_bytes = 0;
  uint64_t faults = 0;
  uint64_t repaired = 0;  // of the faults
  std::vector<Finding> findings;

  // Whether no fault is left.
  bool sound() const { return faults == repaired; }
};

}  // namespace hotrapfs::objstore
