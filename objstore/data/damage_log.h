#pragma once

#include <set>
#include <utility>

#include "base/mutex.h"
#include "objstore/rows/row_store.h"

namespace hotrapfs::objstore {

// Handles a read that met a damaged object. It names the file in the log, once, and takes the
// object out of the hash index, so that the same content restored from a backup is stored afresh.
// Thread-safe. Hold no Edit.
class DamageLog {
 public:
  explicit DamageLog(RowStore& rows) : rows_(rows) {}

  void Report(InodeId file, ObjectId object, const Status& cause);
  // Only takes the object out of the hash index.
  Status Unindex(ObjectId id);

 private:
  bool IsFirstReport(InodeId file, ObjectId object);

  RowStore& rows_;
  Mutex mutex_;
  std::set<std::pair<InodeId, ObjectId>> reported_ GUARDED_BY(mutex_);
};

}  // namespace hotrapfs::objstore
