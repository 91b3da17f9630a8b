#pragma once

#include <mutex>
#include <set>
#include <utility>

#include "objstore/rows/row_store.h"

namespace hotrapfs::objstore {

// Hears of reads that met a damaged object. It names the file in the log, once, and takes the
// object out of the hash index, so that the same content restored from a backup is stored afresh.
// Thread-safe. Hold no Edit.
class DamageLog {
 public:
  explicit DamageLog(Database& database) : database_(database) {}

  void Report(InodeId file, ObjectId object, const Status& cause);

 private:
  bool IsNews(InodeId file, ObjectId object);
  Status Unindex(ObjectId id);

  Database& database_;
  std::mutex mutex_;
  std::set<std::pair<InodeId, ObjectId>> reported_;
};

}  // namespace hotrapfs::objstore
