#pragma once

#include <string_view>

#include "mount/control/protocol.h"
#include "objstore/snapshots.h"

// The daemon's answers to the requests about snapshots. They travel as figures.
namespace hotrapfs::mount {

// One page of the list, from the snapshot at position `first`; none at its end. The figures of each
// snapshot start with "name".
Figures ListSnapshots(objstore::Snapshots snapshots, uint64_t first);

// Gives the figure "name" and, if a file hides the snapshots' directory, "hidden_by".
Result<Figures> CreateSnapshot(objstore::Snapshots snapshots, std::string_view name);
Status DeleteSnapshot(objstore::Snapshots snapshots, std::string_view name);
// Gives the figure "path".
Result<Figures> FreezeStore(objstore::Snapshots snapshots);

}  // namespace hotrapfs::mount
