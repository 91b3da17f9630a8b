#pragma once

#include <string>

#include "base/status.h"
#include "objstore/basics/copy_report.h"
#include "objstore/basics/progress.h"
#include "tiering/options.h"

namespace hotrapfs::objstore {

// Copies a closed store out as plain files, with all attributes, links and holes, and changes
// nothing in it. `destination` must be missing or empty. Damaged files are left out and reported.
Result<CopyReport> Export(tiering::Options options, const std::string& destination,
                          Progress progress);

}  // namespace hotrapfs::objstore
