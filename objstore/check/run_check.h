#pragma once

#include "objstore/check/check_context.h"

namespace hotrapfs::objstore {

// Finds the faults of an open store that nothing else is using, and repairs them. If its engine is
// read-only, the repairs stay in memory, and `rows` shows the repaired store from then on.
Result<CheckReport> RunCheck(RowStore& rows, const CheckPlan& plan, Progress progress);

}  // namespace hotrapfs::objstore
