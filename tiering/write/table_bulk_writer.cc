#include "tiering/write/table_bulk_writer.h"

#include "tiering/table/record.h"

namespace hotrapfs::tiering {

Result<std::unique_ptr<BulkWriter>> TableBulkWriter::Begin(Tree& tree, uint64_t count,
                                                           uint64_t bytes) {
  ASSIGN_OR_RETURN(Reservation room, tree.ledger.AwaitTable(TableBytesAtMost(count, bytes)));
  return std::unique_ptr<BulkWriter>(new TableBulkWriter(tree, std::move(room), count));
}

TableBulkWriter::TableBulkWriter(Tree& tree, Reservation room, uint64_t count)
    : tree_(tree),
      room_(std::move(room)),
      first_(tree.catalog->ids().Allocate(count)),
      next_(first_),
      limit_(first_ + count),
      writer_(tree.fast, {tree.catalog->NewNumber(), TableKind::kRun}) {}

TableBulkWriter::~TableBulkWriter() {
  IdSet ids;
  ids.AddRange(first_, limit_);
  tree_.catalog->ids().Settle(ids);
}

Result<ObjectId> TableBulkWriter::Add(std::string_view bytes) {
  if (next_ == limit_ || table_) return Error(EINVAL, "the bulk writer takes no more objects");
  const ObjectId id{next_++};
  EncodeRecord(id, bytes, Tier::kFast, record_);
  RETURN_IF_ERROR(writer_.Add(id, record_));
  // The file is charged as it grows. Half a megabyte may still be in its buffers.
  if ((written_bytes_ += bytes.size()) >= kMiB) {
    room_.Release(kMiB / 2);
    written_bytes_ -= kMiB / 2;
  }
  return id;
}

Status TableBulkWriter::Finish() {
  if (next_ < limit_) tree_.catalog->ids().GiveBack(next_, std::exchange(limit_, next_));
  ASSIGN_OR_RETURN(table_, writer_.Finish());
  room_ = {};
  return {};
}

Status TableBulkWriter::CommitWith(Database::Batch& batch) {
  if (!table_) return Error(EINVAL, "the bulk writer was not finished");
  const IdSet ids = table_->Ids();
  RETURN_IF_ERROR(tree_.catalog->Apply(
      batch, [&](Catalog::Edit& edit) { edit.Add(*std::exchange(table_, std::nullopt), ids); }));
  tree_.catalog->ids().Settle(ids);
  tree_.fast_worker.Wake(std::chrono::milliseconds(200));
  return {};
}

}  // namespace hotrapfs::tiering
