#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <optional>
#include <string>

#include "tiering/salvage/version.h"

namespace hotrapfs::tiering::salvage {

// What survives of one of RocksDB's write-ahead logs.
struct LogScan {
  uint64_t corrected_bits = 0;
  // Damaged stretches before a sound commit. Damage at the very end is not counted, because a crash
  // leaves the same.
  uint64_t gaps = 0;
  std::optional<uint64_t> first_sequence;  // of the first commit, if nothing is lost before it
  std::optional<uint64_t> next_sequence;   // that would follow the last sound commit
};

// Visits the changes that whole, sound commits made to `family`, oldest first. Single flipped bits
// are corrected in `log`.
LogScan ScanLog(std::string& log, uint32_t family, absl::FunctionRef<void(Version)> visit);

}  // namespace hotrapfs::tiering::salvage
