#include "tiering/table/table_reader.h"

#include <algorithm>
#include <string>

#include "tiering/table/record.h"
#include "tiering/table/table_format.h"
#include "tiering/table/table_options.h"

namespace hotrapfs::tiering {
namespace {

constexpr uint64_t kScanPieceBytes = 4 * kMiB;
constexpr uint64_t kSectorBytes = 4 * kKiB;
// More than any record with its header.
constexpr uint64_t kLongestEntryBytes = 2 * kMaxObjectBytes + 32;

Result<TableEnd> ReadTableEnd(const Disk& disk, std::string_view name, uint64_t number) {
  ASSIGN_OR_RETURN(const std::unique_ptr<ReadableFile> file, disk.Open(name));
  ASSIGN_OR_RETURN(const uint64_t size, disk.FileSize(name));
  ASSIGN_OR_RETURN(const FileBytes footer,
                   file->Read(Excess(size, kTableFooterBytes), kTableFooterBytes));
  const std::optional<uint64_t> offset = IndexOffsetInFooter(footer.view());
  if (!offset) {
    ASSIGN_OR_RETURN(Index index, ReadIndexFromRocksDbTable(disk, name));
    // Such a table does not say its kind, but a run has most of the ids in its range.
    const bool dense = index.empty() || index.back().id - index.front().id < 2 * index.size();
    return TableEnd{dense ? TableKind::kRun : TableKind::kScattered, std::move(index)};
  }
  if (*offset >= size) return Error(EBADMSG, "the footer of {} is damaged", name);
  ASSIGN_OR_RETURN(const FileBytes end, file->Read(*offset, size - *offset));
  return DecodeTableEnd(end.view(), number);
}

// Appends that range of the file, with zeros for sectors that cannot be read. Returns how many
// bytes could be.
uint64_t AppendReadable(const ReadableFile& file, uint64_t offset, uint64_t size,
                        std::string& out) {
  if (const Result<FileBytes> bytes = file.Read(offset, size); bytes.ok()) {
    out.append(bytes->view());
    return size;
  }
  if (size <= kSectorBytes) {
    out.append(size, '\0');
    return 0;
  }
  const uint64_t half = RoundUp(size / 2, kSectorBytes);
  const uint64_t readable = AppendReadable(file, offset, half, out);
  return readable + AppendReadable(file, offset + half, size - half, out);
}

// Looks for a header at every offset that is not inside a sound record.
Result<Index> ScanTable(const Disk& disk, std::string_view name, const TableShape& shape,
                        uint64_t size) {
  ASSIGN_OR_RETURN(const std::unique_ptr<ReadableFile> file, disk.Open(name));
  const Tier tier = shape.kind == TableKind::kSlow ? Tier::kSlow : Tier::kFast;
  Index index;
  std::string window;  // the file's bytes up to `loaded`
  uint64_t loaded = 0;
  uint64_t readable = 0;
  for (uint64_t offset = 0; offset < size;) {
    if (loaded < size && loaded - offset < kLongestEntryBytes) {
      window.erase(0, window.size() - (loaded - offset));
      const uint64_t piece = std::min(kScanPieceBytes, size - loaded);
      readable += AppendReadable(*file, loaded, piece, window);
      loaded += piece;
    }
    const std::string_view rest =
        std::string_view(window).substr(window.size() - (loaded - offset));
    const std::optional<IndexEntry> header = ParseRecordHeader(rest, shape.number);
    const bool in_range =
        header && header->id > 0 &&
        (tier == Tier::kFast || (header->id >= shape.first && header->id < shape.limit));
    const std::string_view record = in_range ? rest.substr(header->offset, header->size) : "";
    if (!in_range || !VerifyRecord(ObjectId{header->id}, record).ok()) {
      ++offset;
      continue;
    }
    index.push_back(DescribeRecord(ObjectId{header->id}, record, offset + header->offset, tier));
    offset += header->offset + header->size;
  }
  // That is more likely a failing disk than a ruined table.
  if (size > 0 && readable == 0) return Error(EIO, "no part of {} can be read", name);
  FinishIndex(index);
  index.erase(std::unique(index.begin(), index.end(),
                          [](const IndexEntry& a, const IndexEntry& b) { return a.id == b.id; }),
              index.end());
  return index;
}

}  // namespace

Result<Index> ReadIndexFromTable(const Disk& disk, std::string_view name, uint64_t number) {
  ASSIGN_OR_RETURN(TableEnd end, ReadTableEnd(disk, name, number));
  return std::move(end.index);
}

Result<FoundTable> DescribeTableFile(const Disk& disk, std::string_view name, TableShape shape) {
  ASSIGN_OR_RETURN(const uint64_t size, disk.FileSize(name));
  Result<TableEnd> end = ReadTableEnd(disk, name, shape.number);
  FoundTable found{.damaged = !end.ok()};
  if (found.damaged) {
    ASSIGN_OR_RETURN(Index index, ScanTable(disk, name, shape, size));
    end = TableEnd{TableKind::kRun, std::move(index)};
  }
  // A hinted table may be dropped at any time, and this one may hold the last copy of an object.
  if (shape.kind != TableKind::kSlow) {
    shape.kind = end->kind == TableKind::kRun ? TableKind::kRun : TableKind::kScattered;
  }
  if (!end->index.empty()) found.table = NewTable::Describe(shape, std::move(end->index), size);
  return found;
}

}  // namespace hotrapfs::tiering
