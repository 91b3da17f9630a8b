#pragma once

#include "tiering/open/storage.h"
#include "tiering/stats.h"

namespace hotrapfs::tiering {

// The statistics that follow from the storage's own state. Touches neither disk.
Stats Report(Storage& storage);

}  // namespace hotrapfs::tiering
