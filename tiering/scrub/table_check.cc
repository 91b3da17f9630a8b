#include "tiering/scrub/table_check.h"

#include "tiering/table/record.h"
#include "tiering/table/table_reader.h"

namespace hotrapfs::tiering {

Result<TableState> CheckTableFile(const TableFile& file, bool read_index) {
  const std::string path = TablePath(file.shape());
  const Result<uint64_t> size = file.disk().FileSize(path);
  if (size.code() == ENOENT) return TableState::kMissing;
  RETURN_IF_ERROR(size.status());
  if (*size != file.shape().file_bytes) return TableState::kWrongSize;
  if (!read_index || file.tier() == Tier::kFast) return TableState::kSound;
  return ReadIndexFromTable(file.disk(), path, file.shape().number).ok() ? TableState::kSound
                                                                         : TableState::kBadIndex;
}

Status CheckRecords(const TableMerger& merger, const Source& source, IdSet& sound,
                    CheckedRecordVisitor visit) {
  std::string bytes;
  const Status status = merger.Visit({source}, [&](ObjectId id, std::string_view record, Tier) {
    if (!DecodeRecord(id, record, bytes).ok()) return visit(id, record.size(), std::nullopt);
    sound.Add(Number(id));
    return visit(id, record.size(), bytes);
  });
  return status.code() == EBADMSG ? Status() : status.In(TablePath(source.table->shape()));
}

std::string DescribeTableFault(const TableShape& shape, TableState state, uint64_t bad_records) {
  const bool whole = state == TableState::kSound || state == TableState::kBadIndex;
  return fmt::format("the {} table {} is {}; objects that it cannot give: {}",
                     shape.kind == TableKind::kSlow ? "slow" : "fast", TablePath(shape),
                     whole ? "damaged" : "missing or cut short", bad_records);
}

}  // namespace hotrapfs::tiering
