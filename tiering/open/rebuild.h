#pragma once

#include <optional>

#include "tiering/database/inspection.h"
#include "tiering/engine.h"
#include "tiering/format.h"

namespace hotrapfs::tiering {

// Makes a new database from whatever survives. A repair, a recovery and the salvage view all come
// here, and differ in where the result goes.
//
// The rows come from the old database's tables and logs, and where those have gaps from the
// safepoint. The catalog comes from the tables on the two disks, so every object that they hold is
// live until the layer above has removed those that no row mentions.
struct Rebuild {
  Options options;  // with the real directories
  Label label;
  std::optional<Manifest> safepoint;
  // Null if there is no old database.
  const DatabaseInspection* old_database = nullptr;
  // Gets the new one, in its kDatabaseDirectory. Nothing else is written to.
  const Disk& destination;
};

Status RebuildDatabase(const Rebuild& rebuild, OpenReport& report, Progress progress);

}  // namespace hotrapfs::tiering
