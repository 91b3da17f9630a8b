#pragma once

#include "tiering/scrub/scrub_parts.h"

namespace hotrapfs::tiering {

// Verifies and mends the copies, on both tiers, of some objects from the id `first` on and below
// `limit`. Going by id reads each slow table from start to end, and misses no object that moves to
// another table between two steps.
Result<ScrubFindings> ScrubObjects(const ScrubParts& parts, uint64_t first, uint64_t limit);

}  // namespace hotrapfs::tiering
