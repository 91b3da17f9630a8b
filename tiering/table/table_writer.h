#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "base/status.h"
#include "tiering/disk/disk.h"
#include "tiering/format.h"
#include "tiering/object_id.h"

namespace rocksdb {
class FSWritableFile;
}

namespace hotrapfs::tiering {

// A file that is removed again unless it is kept.
class ProvisionalFile {
 public:
  ProvisionalFile() = default;
  ProvisionalFile(const Disk& disk, std::string name) : disk_(&disk), name_(std::move(name)) {}
  ProvisionalFile(ProvisionalFile&& other) noexcept
      : disk_(std::exchange(other.disk_, nullptr)), name_(std::move(other.name_)) {}
  ProvisionalFile& operator=(ProvisionalFile other) noexcept;
  ~ProvisionalFile();

  const std::string& name() const { return name_; }
  void Keep() { disk_ = nullptr; }

 private:
  const Disk* disk_ = nullptr;
  std::string name_;
};

// A durable table that the catalog does not know yet. An empty one has no file.
struct NewTable {
  // Completes `shape` from the index. A fast table's range is that of its records.
  static NewTable Describe(TableShape shape, Index index, uint64_t file_bytes);

  bool empty() const { return index.empty(); }
  IdSet Ids() const;

  TableShape shape;
  Index index;
  ProvisionalFile file;
};

// The most that a table of so many records and bytes can take.
uint64_t TableBytesAtMost(uint64_t count, uint64_t record_bytes);

// Writes one table from start to end. For one thread at a time.
class TableWriter {
 public:
  // `shape` gives the number and the kind, and for a slow table the range.
  TableWriter(const Disk& disk, TableShape shape);
  ~TableWriter();

  // Records lie in the order of these calls. No id may come twice.
  Status AddObject(ObjectId id, std::string_view bytes);
  Status AddRecord(ObjectId id, std::string_view record);
  Result<NewTable> Finish();

 private:
  Tier tier() const { return shape_.kind == TableKind::kSlow ? Tier::kSlow : Tier::kFast; }
  Status Append(IndexEntry entry, std::string_view record);
  Status Open();
  Status WriteBuffer();

  const Disk& disk_;
  TableShape shape_;
  Index index_;
  ProvisionalFile file_;
  std::unique_ptr<rocksdb::FSWritableFile> output_;
  std::string record_;
  std::string buffer_;
  uint64_t written_bytes_ = 0;  // before the buffer
};

}  // namespace hotrapfs::tiering
