#pragma once

#include "base/status.h"
#include "objstore/basics/check_report.h"
#include "objstore/basics/progress.h"
#include "objstore/basics/workspace.h"
#include "tiering/options.h"

namespace hotrapfs::objstore {

struct CheckOptions {
  bool deep = false;     // read every object and verify its SHA-256
  bool repair = false;   // without it, nothing is written
  bool dry_run = false;  // only say what the repair would do
  Workspace workspace;
};

// Checks a closed store. Fails only if the check itself cannot be made. Unless it repairs, it also
// takes a store that cannot be mounted, and reports on what survives.
Result<CheckReport> Check(tiering::Options options, const CheckOptions& what, Progress progress);
// `tell` hears the report before a repair counts as finished, so that an interruption cannot keep a
// loss from the owner.
Result<CheckReport> Check(tiering::Options options, const CheckOptions& what, Progress progress,
                          absl::FunctionRef<void(const CheckReport&)> tell);

}  // namespace hotrapfs::objstore
