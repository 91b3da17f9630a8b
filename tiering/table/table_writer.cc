#include "tiering/table/table_writer.h"

#include <rocksdb/sst_file_writer.h>

#include "base/blocking.h"
#include "base/log.h"
#include "tiering/disk/rocks_status.h"
#include "tiering/table/table_options.h"

namespace hotrapfs::tiering {

ProvisionalFile& ProvisionalFile::operator=(ProvisionalFile other) noexcept {
  std::swap(disk_, other.disk_);
  std::swap(name_, other.name_);
  return *this;
}

ProvisionalFile::~ProvisionalFile() {
  if (disk_ == nullptr) return;
  if (const Status status = disk_->Remove(name_); !status.ok()) {
    log::Warning("{} stays until the next mount: {}", name_, status.message());
  }
}

NewTable NewTable::Describe(TableShape shape, Index index, uint64_t file_bytes) {
  if (shape.kind != TableKind::kSlow) {
    shape.first = index.front().id;
    shape.limit = index.back().id + 1;
  }
  shape.file_bytes = file_bytes;
  for (size_t i = 0; i < index.size(); ++i) {
    shape.record_bytes += index[i].size;
    if (i % kEntriesPerIndexPage == 0) shape.fences.push_back(index[i].id);
  }
  return {std::move(shape), std::move(index)};
}

IdSet NewTable::Ids() const {
  IdSet ids;
  for (const IndexEntry& entry : index) ids.Add(entry.id);
  ids.Shrink();
  return ids;
}

uint64_t TableBytesAtMost(uint64_t count, uint64_t record_bytes) {
  return record_bytes + record_bytes / 64 + count * 40 + 8 * kKiB;
}

TableWriter::TableWriter(const Disk& disk, TableShape shape)
    : disk_(disk), shape_(std::move(shape)) {}

TableWriter::~TableWriter() = default;

Status TableWriter::Open() {
  AboutToBlock();
  rocksdb::Options options;
  options.env = disk_.env();
  ConfigureObjectTables(options, &index_);
  rocksdb::EnvOptions file_options;
  file_options.writable_file_max_buffer_size = 256 * kKiB;
  writer_ = std::make_unique<rocksdb::SstFileWriter>(file_options, options, nullptr,
                                                     /*invalidate_page_cache=*/false);
  // Recovery trusts the names in the slow directory, so a table gets its name only when whole.
  const std::string_view suffix = shape_.kind == TableKind::kSlow ? kTemporarySuffix : "";
  file_ = ProvisionalFile(disk_, fmt::format("{}{}", TablePath(shape_), suffix));
  return FromRocks(writer_->Open(disk_.Path(file_.name())));
}

Status TableWriter::Add(ObjectId id, std::string_view record) {
  if (!writer_) RETURN_IF_ERROR(Open());
  return FromRocks(writer_->Put(NumberedKey("", Number(id)), record));
}

Result<NewTable> TableWriter::Finish() {
  if (!writer_) return NewTable();
  rocksdb::ExternalSstFileInfo info;
  RETURN_IF_ERROR(FromRocks(writer_->Finish(&info)));
  if (index_.empty()) return Error(EIO, "this RocksDB lays tables out in an unknown way");
  const std::string name = TablePath(shape_);
  if (name == file_.name()) {
    RETURN_IF_ERROR(disk_.SyncEntry(name));
  } else {
    ProvisionalFile temporary = std::exchange(file_, ProvisionalFile(disk_, name));
    RETURN_IF_ERROR(disk_.Rename(temporary.name(), name));
    temporary.Keep();
  }
  NewTable table = NewTable::Describe(shape_, std::move(index_), info.file_size);
  table.file = std::move(file_);
  return table;
}

}  // namespace hotrapfs::tiering
