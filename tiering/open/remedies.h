#pragma once

#include "tiering/open/diagnosis.h"
#include "tiering/open/set_aside.h"

namespace hotrapfs::tiering {

// What OpenMode::kRepair and kSalvage do about a diagnosis, before the store is opened.

// A repair that was interrupted while it swapped the databases leaves one of them in place.
Status UndoOrFinishReplacement(const Disk& fast);

// Leaves a sound database in the fast directory, and labels that agree. Damaged files are replaced
// by the safepoint's copies where it has them; otherwise the database is rebuilt.
Status RepairDatabase(const Options& options, OpenedStore& store, Diagnosis& diagnosis,
                      SetAside& set_aside);

// Rebuilds the database in `store.scratch`, unless the one in the fast directory will do.
// `diagnosis` is null if there is no fast directory.
Status PrepareSalvage(const Options& options, OpenedStore& store, const Diagnosis* diagnosis);

}  // namespace hotrapfs::tiering
