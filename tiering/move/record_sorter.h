#pragma once

#include <vector>

#include "tiering/database/database.h"
#include "tiering/move/table_merger.h"
#include "tiering/sort_key.h"

namespace hotrapfs::tiering {

// Puts records in the order in which they should lie on the slow disk. It reads only the fast one.
// Thread-safe.
class RecordSorter {
 public:
  RecordSorter(const Database& database, SortKeyFinder find_keys)
      : database_(database), find_keys_(find_keys) {}

  // The sources' records with their keys, each id once.
  Result<std::vector<StoredRecord>> Sort(const std::vector<Source>& sources) const;

 private:
  const Database& database_;
  const SortKeyFinder find_keys_;
};

}  // namespace hotrapfs::tiering
