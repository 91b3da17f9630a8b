#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/status.h"
#include "objstore/progress.h"
#include "tiering/options.h"

namespace hotrapfs::objstore {

struct CheckOptions {
  bool deep = false;    // read every object and verify its SHA-256
  bool repair = false;  // without it, nothing is written
};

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

// Checks a closed store. Fails only if the check itself cannot be made.
Result<CheckReport> Check(tiering::Options options, const CheckOptions& what, Progress progress);

}  // namespace hotrapfs::objstore
