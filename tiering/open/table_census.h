#pragma once

#include <vector>

#include "tiering/catalog/catalog.h"
#include "tiering/engine.h"
#include "tiering/open/set_aside.h"

namespace hotrapfs::tiering {

// The tables that a directory has, as their names describe them. Newest first.
Result<std::vector<TableShape>> ListTableFiles(const Disk& disk, Tier tier);

// How the tables of one tier in the catalog differ from those on its disk.
struct TableCensus {
  static Result<TableCensus> Take(const Catalog& catalog, const Disk& disk, Tier tier);

  std::vector<TableRef> missing;    // in the catalog alone
  std::vector<TableShape> unknown;  // on the disk alone; newest first
  uint64_t highest_number = 0;      // on the disk
};

// Adds table files to the catalog, with all the objects that their tier does not have yet. For a
// catalog that is being rebuilt.
Status AdoptWholeTables(Catalog& catalog, const Disk& disk, const std::vector<TableShape>& files,
                        std::vector<Fault>& faults, absl::FunctionRef<Status()> on_each);

// Lets unknown slow tables stand in for missing ones, as far as they have the same objects. That is
// so when the slow directory is restored from a backup. Returns how many objects were found.
Result<uint64_t> AdoptStandIns(Catalog& catalog, const Disk& slow);

// Deals with tables that the catalog does not know. It removes those that a crash is known to have
// left, and sets the others aside. `catalog_trusted` says that it cannot have lost a commit.
Status ClearUnknownTables(Catalog& catalog, const Disk& fast, const Disk& slow, uint64_t epoch,
                          bool catalog_trusted, SetAside& set_aside);

}  // namespace hotrapfs::tiering
