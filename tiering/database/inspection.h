#pragma once

#include <optional>
#include <string>
#include <vector>

#include "base/status.h"
#include "tiering/database/database.h"
#include "tiering/database/sync_witness.h"

namespace hotrapfs::tiering {

// What is wrong with the files of a database that is not open.
struct DatabaseInspection {
  struct Table {
    std::string path;  // below the fast directory
    Family family = Family::kCatalog;
    uint64_t size_bytes = 0;
    std::string smallest_key;
    std::string largest_key;
    bool missing = false;
    bool damaged = false;  // or missing
  };

  // One line for each thing that is wrong.
  std::vector<std::string> Describe() const;

  bool witnessed = false;  // there was a note of what had been synced, so a loss would show
  std::vector<SyncWitness::Shortfall> shortfalls;
  Status manifest;            // why the list of tables cannot be had, if it cannot
  std::vector<Table> tables;  // newest first
};

// Verifies the logs, the MANIFEST, the size of each table, and the contents of the newest tables up
// to `verify_bytes`. Writes nothing.
Result<DatabaseInspection> InspectDatabase(const Disk& fast, const Label& label,
                                           uint64_t verify_bytes);

}  // namespace hotrapfs::tiering
