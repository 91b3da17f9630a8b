#include "tiering/table/table_format.h"

#include <xxhash.h>

#include <algorithm>

#include "base/coding.h"
#include "tiering/table/record.h"

namespace hotrapfs::tiering {
namespace {

constexpr int kIdBytes = 6;
constexpr int kSizeBytes = 3;
constexpr int kHeaderChecksumBytes = 3;
constexpr std::string_view kTableMagic = "hrtable";
constexpr uint64_t kBlockBytes = 4 * kKiB;
// Up to two frames, a part saves too little over the whole.
constexpr uint64_t kLeastBytesReadInParts = 8 * kKiB;

uint64_t SeededChecksum(std::string_view bytes, uint64_t table) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), table);
}

uint64_t HeaderChecksum(std::string_view fields, uint64_t table) {
  return SeededChecksum(fields, table) >> 8 * (sizeof(uint64_t) - kHeaderChecksumBytes);
}

// No shared key bytes, a key of 16 bytes, the value's length, the id and a sequence number.
std::optional<IndexEntry> ParseRocksDbEntry(std::string_view bytes) {
  Decoder in(bytes);
  if (in.BigEndian(2) != 16) return std::nullopt;
  const uint64_t size = in.Varint();
  const uint64_t id = in.BigEndian();
  in.Bytes(8);
  if (!in.ok() || size > 2 * kMaxObjectBytes) return std::nullopt;
  return IndexEntry{id, bytes.size() - in.Rest().size(), static_cast<uint32_t>(size)};
}

}  // namespace

void PutRecordHeader(std::string& out, uint64_t table, ObjectId id, uint32_t record_size) {
  const size_t start = out.size();
  PutBigEndian(out, Number(id), kIdBytes);
  PutBigEndian(out, record_size, kSizeBytes);
  PutBigEndian(out, HeaderChecksum(std::string_view(out).substr(start), table),
               kHeaderChecksumBytes);
}

std::optional<IndexEntry> ParseRecordHeader(std::string_view bytes, uint64_t table) {
  Decoder in(bytes);
  const uint64_t id = in.BigEndian(kIdBytes);
  const uint64_t size = in.BigEndian(kSizeBytes);
  const uint64_t checksum = in.BigEndian(kHeaderChecksumBytes);
  if (in.ok() && size <= 2 * kMaxObjectBytes &&
      checksum == HeaderChecksum(bytes.substr(0, kIdBytes + kSizeBytes), table)) {
    return IndexEntry{id, kRecordHeaderBytes, static_cast<uint32_t>(size)};
  }
  return ParseRocksDbEntry(bytes);
}

std::string EncodeTableEnd(const TableShape& shape, const Index& index, uint64_t index_offset) {
  std::string out = EncodeIndex(index);
  PutBigEndian(out, index_offset);
  out.push_back(static_cast<char>(shape.kind));
  out.append(kTableMagic);
  PutBigEndian(out, SeededChecksum(out, shape.number));
  return out;
}

std::optional<uint64_t> IndexOffsetInFooter(std::string_view footer) {
  Decoder in(footer);
  const uint64_t offset = in.BigEndian();
  in.Bytes(1);
  return in.Bytes(kTableMagic.size()) == kTableMagic ? std::optional(offset) : std::nullopt;
}

Result<TableEnd> DecodeTableEnd(std::string_view bytes, uint64_t table) {
  Decoder in(bytes);
  const std::string_view index = in.Bytes(Excess(bytes.size(), kTableFooterBytes));
  in.BigEndian();
  const auto kind = static_cast<TableKind>(in.BigEndian(1));
  in.Bytes(kTableMagic.size());
  const uint64_t checksum = in.BigEndian();
  if (!in.done() ||
      checksum != SeededChecksum(bytes.substr(0, bytes.size() - sizeof checksum), table)) {
    return Error(EBADMSG, "a table's index is damaged");
  }
  ASSIGN_OR_RETURN(Index entries, DecodeIndex(index));
  return TableEnd{kind, std::move(entries)};
}

bool IsReadInParts(std::string_view record, Tier tier) {
  return tier == Tier::kFast && IsPlainRecord(record) && record.size() > kLeastBytesReadInParts;
}

IndexEntry DescribeRecord(ObjectId id, std::string_view record, uint64_t offset, Tier tier) {
  IndexEntry entry{Number(id), offset, static_cast<uint32_t>(record.size()), IsPlainRecord(record)};
  std::string bytes;
  if (IsReadInParts(record, tier) && DecodeRecord(id, record, bytes).ok())
    entry.fingerprint = FingerprintOf(bytes);
  return entry;
}

void FinishIndex(Index& index) {
  std::stable_sort(index.begin(), index.end(),
                   [](const IndexEntry& a, const IndexEntry& b) { return a.id < b.id; });
  uint64_t block_start = 0;
  uint64_t block_end = UINT64_MAX;
  for (IndexEntry& entry : index) {
    entry.starts_block =
        entry.offset < block_end || entry.offset + entry.size > block_start + kBlockBytes;
    if (entry.starts_block) block_start = entry.offset;
    block_end = entry.offset + entry.size;
  }
}

}  // namespace hotrapfs::tiering
