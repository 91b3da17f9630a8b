#pragma once

#include "tiering/open/opened_store.h"

namespace hotrapfs::tiering {

// Whether the slow disk answers a read that no cache can serve. It does not judge what is read.
Status ProbeSlowDisk(const Disk& slow);

// Locks whatever is now at the slow directory's path, if the open store can go on with it: it must
// be this store's, in this epoch, and neither behind the catalog nor ahead of it. Writes nothing.
Status ReattachSlowDirectory(OpenedStore& store);

}  // namespace hotrapfs::tiering
