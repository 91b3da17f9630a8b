#pragma once

#include "tiering/stats.h"
#include "tiering/tree.h"

namespace hotrapfs::tiering {

// The statistics that follow from the tree's own state. Touches neither disk.
Stats Report(Tree& tree);

}  // namespace hotrapfs::tiering
