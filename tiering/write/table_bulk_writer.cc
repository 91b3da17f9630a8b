#include "tiering/write/table_bulk_writer.h"

namespace hotrapfs::tiering {

Result<std::unique_ptr<BulkWriter>> TableBulkWriter::Begin(Catalog& catalog, SpaceLedger& ledger,
                                                           const Disk& fast, uint64_t count,
                                                           uint64_t bytes) {
  ASSIGN_OR_RETURN(Reservation room, ledger.AwaitTable(TableBytesAtMost(count, bytes)));
  return std::unique_ptr<BulkWriter>(new TableBulkWriter(catalog, fast, std::move(room), count));
}

TableBulkWriter::TableBulkWriter(Catalog& catalog, const Disk& fast, Reservation room,
                                 uint64_t count)
    : catalog_(catalog),
      room_(std::move(room)),
      first_(catalog.ids().Allocate(count)),
      next_(first_),
      limit_(first_ + count),
      writer_(fast, {catalog.NewNumber(), TableKind::kRun}) {}

TableBulkWriter::~TableBulkWriter() {
  IdSet ids;
  ids.AddRange(first_, limit_);
  catalog_.ids().Settle(ids);
}

Result<ObjectId> TableBulkWriter::Add(std::string_view bytes) {
  if (next_ == limit_ || table_) return Error(EINVAL, "the bulk writer takes no more objects");
  const ObjectId id{next_++};
  RETURN_IF_ERROR(writer_.AddObject(id, bytes));
  // The file is charged as it grows. Half a megabyte may still be in its buffers.
  if ((written_bytes_ += bytes.size()) >= kMiB) {
    room_.Release(kMiB / 2);
    written_bytes_ -= kMiB / 2;
  }
  return id;
}

Status TableBulkWriter::Finish() {
  if (next_ < limit_) catalog_.ids().GiveBack(next_, std::exchange(limit_, next_));
  ASSIGN_OR_RETURN(table_, writer_.Finish());
  room_ = {};
  return {};
}

Status TableBulkWriter::CommitWith(Database::Batch& batch) {
  if (!table_) return Error(EINVAL, "the bulk writer was not finished");
  const IdSet ids = table_->Ids();
  RETURN_IF_ERROR(catalog_.Apply(
      batch, [&](Catalog::Edit& edit) { edit.Add(*std::exchange(table_, std::nullopt), ids); }));
  catalog_.ids().Settle(ids);
  return {};
}

}  // namespace hotrapfs::tiering
