#pragma once

#include <string>
#include <vector>

#include "tiering/engine.h"

namespace hotrapfs::objstore {

// What one whole scrub found, also before a remount. The lists may be shorter than the totals.
struct ScrubReport {
  static constexpr size_t kMaxFilesListed = 10000;

  tiering::ScrubTotals totals;
  std::vector<tiering::Fault> faults;
  std::vector<std::string> damaged_files;  // paths from the root, one for each name
};

}  // namespace hotrapfs::objstore
