#pragma once

#include <rocksdb/file_system.h>

#include <memory>
#include <string>
#include <vector>

#include "base/mutex.h"
#include "tiering/disk/disk.h"
#include "tiering/format.h"

namespace hotrapfs::tiering {

// RocksDB cannot tell a log or a MANIFEST that has lost its end from one that a power cut tore, so
// it opens both without a word. This file system notes, after each sync of such a file, how long it
// was and its checksum. The note is written only after the sync, so it may lag behind the file but
// is never ahead of it: a file that falls short of the note has lost acknowledged data.
// Thread-safe.
class SyncWitness final : public rocksdb::FileSystemWrapper {
 public:
  // A log or a MANIFEST that does not have what was synced.
  struct Shortfall {
    std::string name;             // in the database's directory
    bool missing_or_cut = false;  // or else changed
  };

  // ENOENT or EBADMSG if there is no sound note to compare with.
  static Result<std::vector<Shortfall>> Verify(const Disk& fast);

  // Passes everything through until Start.
  SyncWitness(const std::shared_ptr<rocksdb::FileSystem>& base, const std::string& fast_root);

  // Takes over the note that is there. Call it before the database is opened for writing.
  Status Start();
  // Makes the note durable. Until then, only a power cut can set it back.
  void Persist();

  const char* Name() const override { return "hotrapfs.SyncWitness"; }
  rocksdb::IOStatus NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                                    std::unique_ptr<rocksdb::FSWritableFile>* file,
                                    rocksdb::IODebugContext* debug) override;
  rocksdb::IOStatus DeleteFile(const std::string& path, const rocksdb::IOOptions& options,
                               rocksdb::IODebugContext* debug) override;

 private:
  class WitnessedFile;

  // The name of a log or a MANIFEST of the database, or nothing.
  std::string WitnessedName(const std::string& path) const;
  void NoteSynced(const std::string& name, SyncedFiles::File synced);
  Status Forget(const std::string& name);
  Status WriteSlot() REQUIRES(mutex_);

  const Disk fast_;
  Mutex mutex_;
  std::shared_ptr<rocksdb::FSWritableFile> note_ GUARDED_BY(mutex_);  // null until Start
  SyncedFiles synced_ GUARDED_BY(mutex_);
  uint64_t durable_serial_ GUARDED_BY(mutex_) = 0;
};

}  // namespace hotrapfs::tiering
