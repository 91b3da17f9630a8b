#pragma once

#include <string>
#include <vector>

#include "objstore/basics/scrub_report.h"

namespace hotrapfs::mount {

// What `hotrapfs scrub` prints: the faults, the damaged files, and a summary.
std::vector<std::string> ScrubLines(const objstore::ScrubReport& report,
                                    const std::string& mountpoint);

}  // namespace hotrapfs::mount
