#include "tiering/table/table_writer.h"

#include <rocksdb/env.h>
#include <rocksdb/file_system.h>

#include "base/blocking.h"
#include "base/log.h"
#include "tiering/disk/rocks_status.h"
#include "tiering/table/record.h"
#include "tiering/table/table_format.h"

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

Status TableWriter::AddObject(ObjectId id, std::string_view bytes) {
  EncodeRecord(id, bytes, tier(), record_);
  IndexEntry entry{.id = Number(id),
                   .size = static_cast<uint32_t>(record_.size()),
                   .plain = IsPlainRecord(record_)};
  if (IsReadInParts(record_, tier())) entry.fingerprint = FingerprintOf(bytes);
  return Append(entry, record_);
}

Status TableWriter::AddRecord(ObjectId id, std::string_view record) {
  return Append(DescribeRecord(id, record, 0, tier()), record);
}

Status TableWriter::Append(IndexEntry entry, std::string_view record) {
  constexpr uint64_t kBufferBytes = 256 * kKiB;
  PutRecordHeader(buffer_, shape_.number, ObjectId{entry.id}, entry.size);
  entry.offset = written_bytes_ + buffer_.size();
  index_.push_back(entry);
  buffer_.append(record);
  return buffer_.size() >= kBufferBytes ? WriteBuffer() : Status();
}

Status TableWriter::Open() {
  AboutToBlock();
  // Recovery trusts the names in the slow directory, so a table gets its name only when whole.
  const std::string_view suffix = tier() == Tier::kSlow ? kTemporarySuffix : "";
  file_ = ProvisionalFile(disk_, fmt::format("{}{}", TablePath(shape_), suffix));
  RETURN_IF_ERROR(FromRocks(disk_.env()->GetFileSystem()->NewWritableFile(disk_.Path(file_.name()),
                                                                          {}, &output_, nullptr)));
  // On a zoned disk this keeps the table out of the zones of safepoints, which die within hours.
  if (tier() == Tier::kSlow) output_->SetWriteLifeTimeHint(rocksdb::Env::WLTH_EXTREME);
  return {};
}

Status TableWriter::WriteBuffer() {
  if (!output_) RETURN_IF_ERROR(Open());
  RETURN_IF_ERROR(FromRocks(output_->Append(buffer_, {}, nullptr)));
  written_bytes_ += buffer_.size();
  buffer_.clear();
  return {};
}

Result<NewTable> TableWriter::Finish() {
  if (index_.empty()) return NewTable();
  FinishIndex(index_);
  buffer_ += EncodeTableEnd(shape_, index_, written_bytes_ + buffer_.size());
  RETURN_IF_ERROR(WriteBuffer());
  RETURN_IF_ERROR(FromRocks(output_->Sync({}, nullptr)));
  RETURN_IF_ERROR(FromRocks(std::exchange(output_, nullptr)->Close({}, nullptr)));

  const std::string name = TablePath(shape_);
  if (name == file_.name()) {
    RETURN_IF_ERROR(disk_.SyncEntry(name));
  } else {
    ProvisionalFile temporary = std::exchange(file_, ProvisionalFile(disk_, name));
    RETURN_IF_ERROR(disk_.Rename(temporary.name(), name));
    temporary.Keep();
  }
  NewTable table = NewTable::Describe(shape_, std::move(index_), written_bytes_);
  table.file = std::move(file_);
  return table;
}

}  // namespace hotrapfs::tiering
