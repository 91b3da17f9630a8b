#pragma once

#include <atomic>
#include <memory>

#include "base/id_set.h"
#include "base/mutex.h"
#include "base/status.h"
#include "tiering/database/database.h"
#include "tiering/disk/disk.h"
#include "tiering/format.h"
#include "tiering/object_id.h"
#include "tiering/table/stored_record.h"

namespace hotrapfs::tiering {

// The file of one table, on either disk, and its index in the catalog. The file is opened by its
// first read, and stays on its disk for as long as anyone holds this. Thread-safe.
class TableFile {
 public:
  TableFile(TableShape shape, const Disk& disk, const Database& database)
      : shape_(std::move(shape)), disk_(disk), database_(database) {}
  ~TableFile();

  const TableShape& shape() const { return shape_; }
  Tier tier() const { return shape_.kind == TableKind::kSlow ? Tier::kSlow : Tier::kFast; }
  const Disk& disk() const { return disk_; }

  Result<FileBytes> Read(uint64_t offset, uint64_t size) const;

  // The index page that would list `id`.
  size_t PageOf(uint64_t id) const;
  // From the catalog or, should that copy be damaged or just dropped, from the table.
  Result<Index> IndexPage(size_t page) const;
  // At least that part of the page which lists the block of `id`. `cached` is for pages that are
  // likely to be wanted again.
  Result<Index> IndexAround(uint64_t id, bool cached) const;
  Result<Index> IndexPageFromTable(size_t page) const;
  // The entries of those `ids` that the table has.
  Result<Index> Entries(const IdSet& ids) const;
  // Appends the same to `records`, in the order in which they lie.
  Status AppendRecords(const IdSet& ids, std::vector<StoredRecord>& records) const;
  // The size of those records, or an estimate if the index cannot be read.
  uint64_t RecordBytes(const IdSet& ids) const;

 private:
  using PageDecoder = absl::FunctionRef<Result<Index>(std::string_view)>;
  Result<Index> DecodePage(size_t page, bool cached, PageDecoder decode) const;

  const TableShape shape_;
  const Disk& disk_;
  const Database& database_;
  mutable Mutex open_mutex_;                    // one thread opens the file
  mutable std::unique_ptr<ReadableFile> file_;  // set once, before open_
  mutable std::atomic<bool> open_ = false;
};

// A table at one moment. Immutable.
struct Table {
  const TableShape& shape() const { return file->shape(); }
  // The records that must be kept: the live and the held ones.
  IdSet Needed() const { return use.live | use.held; }
  IdSet NeededAmong(const IdSet& ids) const { return (use.live & ids) | (use.held & ids); }

  std::shared_ptr<const TableFile> file;
  TableUse use;
};
using TableRef = std::shared_ptr<const Table>;

}  // namespace hotrapfs::tiering
