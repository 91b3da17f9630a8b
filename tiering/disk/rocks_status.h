#pragma once

#include <rocksdb/slice.h>
#include <rocksdb/status.h>

#include "base/status.h"
#include "base/text.h"

namespace hotrapfs::tiering {

// The one place where RocksDB's failures become errnos. A file that has gone missing is EIO, as
// ENOENT would tell the caller that a row or an object does not exist.
inline Status FromRocks(const rocksdb::Status& status) {
  if (status.ok()) return {};
  const int code = status.IsNoSpace() ? ENOSPC : status.IsCorruption() ? EBADMSG : EIO;
  return Status(code, Escaped(status.ToString()));
}

}  // namespace hotrapfs::tiering
