#pragma once

#include "base/status.h"
#include "objstore/basics/check_report.h"
#include "objstore/basics/progress.h"
#include "objstore/basics/workspace.h"
#include "tiering/options.h"
#include "tiering/stats.h"

namespace hotrapfs::objstore {

// Rebuilds an empty fast directory from the last safepoint, or from options.from_snapshot, and
// returns that moment. If the slow directory is damaged it also repairs the store, and says in
// `*repairs` what was lost. If it is interrupted after the fast directory has been filled, a repair
// by Check finishes the job.
Result<tiering::WallTime> Recover(tiering::Options options, Progress progress,
                                  CheckReport* repairs = nullptr, const Workspace& workspace = {});

// Says what Recover would do. It reads the slow directory alone, and writes nothing.
Result<tiering::WallTime> PreviewRecovery(tiering::Options options, Progress progress,
                                          CheckReport* repairs, const Workspace& workspace = {});

}  // namespace hotrapfs::objstore
