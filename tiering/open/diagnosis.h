#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tiering/database/inspection.h"
#include "tiering/open/opened_store.h"
#include "tiering/open/table_census.h"

namespace hotrapfs::tiering {

// What is wrong with a store, as far as can be seen without writing to it. Opening RocksDB for
// writing changes its files, and would destroy what a repair needs, so this comes first.
struct Diagnosis {
  // `options` have the real directories. A repair and a salvage verify all of the metadata, and
  // others only the newest.
  static Result<Diagnosis> Make(const Options& options, const OpenedStore& store, bool shrinks);

  // The refusal of a mount, which names the remedy, or success.
  Status Verdict(const Options& options) const;
  Status RefuseOldFastDirectory(const Options& options) const;

  DatabaseInspection database;
  std::vector<std::string> database_damage;  // for people; empty if the database is sound
  std::optional<std::string> damage_marker;
  // The rest is known only if the database is sound.
  bool fast_is_older = false;       // the slow directory has been written to since
  bool safepoint_is_older = false;  // than the last one that the catalog knows
  std::string
      newer_table;  // a slow one that makes the fast directory look older, if only that does
  // The safepoint has the number that the catalog knows, but is another: the two directories
  // come from different copies of the store, which were both used.
  bool histories_differ = false;
  std::vector<std::string> missing_slow_tables;
  std::vector<std::string> missing_fast_tables;  // only those with objects that have no other copy
  std::vector<std::string> cut_tables;           // of either tier, likewise
  bool has_unknown_slow_tables = false;
  Status size_fits;  // for a mount that lowers fast_size
};

}  // namespace hotrapfs::tiering
