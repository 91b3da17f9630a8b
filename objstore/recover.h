#pragma once

#include "base/status.h"
#include "objstore/basics/progress.h"
#include "tiering/options.h"
#include "tiering/stats.h"

namespace hotrapfs::objstore {

// Rebuilds an empty fast directory from the last safepoint, and returns that moment.
Result<tiering::WallTime> Recover(tiering::Options options, Progress progress);

}  // namespace hotrapfs::objstore
