#pragma once

#include <mutex>

#include "tiering/tree.h"

namespace hotrapfs::tiering {

// Objects that came through the log leave RocksDB's care as soon as a flush has made a table of
// them: the table is linked into the fast tier and dropped from the database. Thread-safe.
class Adopter {
 public:
  explicit Adopter(Tree& tree) : tree_(tree) {}

  Status AdoptFlushed();
  // Leaves no committed object in the log.
  Status FlushAndAdopt();

 private:
  Status Adopt(const Database::File& file);

  Tree& tree_;
  std::mutex mutex_;
};

}  // namespace hotrapfs::tiering
