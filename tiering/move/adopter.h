#pragma once
#include "base/mutex.h"
#include "tiering/catalog/catalog.h"

namespace hotrapfs::tiering {

// Objects that came through the log leave RocksDB's care as soon as a flush has made a table of
// them: the table is linked into the fast tier and dropped from the database. Thread-safe.
class Adopter {
 public:
  Adopter(Database& database, Catalog& catalog, const Disk& fast)
      : database_(database), catalog_(catalog), fast_(fast) {}

  Status AdoptFlushed();
  // Leaves no committed object in the log.
  Status FlushAndAdopt();

 private:
  Status Adopt(const Database::File& file) REQUIRES(mutex_);

  Database& database_;
  Catalog& catalog_;
  const Disk& fast_;
  Mutex mutex_;  // tables are adopted one at a time, oldest first
};

}  // namespace hotrapfs::tiering
