#pragma once

#include "tiering/scrub/scrub_parts.h"

namespace hotrapfs::tiering {

// Verifies and mends the objects below `limit` in the next piece of one table. `cursor` starts at
// 0. Going by table number and offset reads each table from start to end, and misses no object that
// moves between two steps, since its new table has a higher number.
Result<ScrubFindings> ScrubObjects(const ScrubParts& parts, uint64_t cursor, uint64_t limit);

}  // namespace hotrapfs::tiering
