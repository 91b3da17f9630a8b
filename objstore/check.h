#pragma once

#include "base/status.h"
#include "objstore/basics/check_report.h"
#include "objstore/basics/progress.h"
#include "tiering/options.h"

namespace hotrapfs::objstore {

struct CheckOptions {
  bool deep = false;    // read every object and verify its SHA-256
  bool repair = false;  // without it, nothing is written
};

// Checks a closed store. Fails only if the check itself cannot be made.
Result<CheckReport> Check(tiering::Options options, const CheckOptions& what, Progress progress);

}  // namespace hotrapfs::objstore
