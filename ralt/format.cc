#include "ralt/format.h"

#include <algorithm>
#include <array>
#include <bit>

#include "base/coding.h"

namespace hotrapfs::ralt {
namespace {

constexpr uint64_t kVersion = 1;

// A record's first field holds these flags above the key's place in its page.
constexpr unsigned kHotFlag = 1U << 15;
constexpr unsigned kRepeatedFlag = 1U << 14;
constexpr unsigned kWholeFlag = 1U << 13;

// Sizes from here up are stored in units, with this bit set.
constexpr uint32_t kLargeSize = 1U << 15;
constexpr uint32_t kLargeSizeUnit = 256;
constexpr float kScoreScale = 256;
constexpr float kCounterScale = 50;

// The 16-bit fields, before the counter's byte.
enum Field { kPlaceField, kSizeField, kReadField, kMissField, kScoreField, kFieldCount };
static_assert(kRecordBytes == 2 * kFieldCount + 1);

uint16_t FieldAt(const char* record, Field field) {
  return static_cast<uint8_t>(record[2 * field]) << 8 | static_cast<uint8_t>(record[2 * field + 1]);
}

uint64_t PlaceAt(const char* record) { return FieldAt(record, kPlaceField) % kPageKeys; }

AccessRecord RecordAt(const char* record) {
  const unsigned flags = FieldAt(record, kPlaceField);
  const uint32_t size = FieldAt(record, kSizeField);
  return {.size_bytes = size <= kLargeSize ? size : (size - kLargeSize) * kLargeSizeUnit,
          .score = FieldAt(record, kScoreField) / kScoreScale,
          .counter = static_cast<uint8_t>(record[kRecordBytes - 1]) / kCounterScale,
          .last = {.read = FieldAt(record, kReadField), .miss = FieldAt(record, kMissField)},
          .hot = (flags & kHotFlag) != 0,
          .repeated = (flags & kRepeatedFlag) != 0,
          .whole = (flags & kWholeFlag) != 0};
}

uint32_t PackSize(uint32_t size_bytes) {
  if (size_bytes <= kLargeSize) return size_bytes;
  return kLargeSize + std::min((size_bytes - 1) / kLargeSizeUnit + 1, kLargeSize - 1);
}

unsigned ToFixedPoint(float value, float scale, float most) {
  return static_cast<unsigned>(std::min(value * scale + 0.5F, most));  // NOLINT: never negative
}

constexpr std::array kStateFields = {
    &Admission::State::read_ticks,    &Admission::State::miss_ticks,
    &Admission::State::missed_bytes,  &Admission::State::slow_bytes,
    &Admission::State::slow_reads,    &Admission::State::repeats,
    &Admission::State::chance_repeats};

}  // namespace

std::string PageRow(uint64_t page) {
  std::string row;
  PutBigEndian(row, page);
  return row;
}

std::optional<uint64_t> PageOfRow(std::string_view row) {
  Decoder in(row);
  const uint64_t page = in.BigEndian();
  return in.done() ? std::optional(page) : std::nullopt;
}

void AppendRecord(std::string& records, uint64_t key, const AccessRecord& record) {
  const unsigned flags = (record.hot ? kHotFlag : 0) | (record.repeated ? kRepeatedFlag : 0) |
                         (record.whole ? kWholeFlag : 0);
  PutBigEndian(records, flags | key % kPageKeys, 2);
  PutBigEndian(records, PackSize(record.size_bytes), 2);
  PutBigEndian(records, record.last.read, 2);
  PutBigEndian(records, record.last.miss, 2);
  PutBigEndian(records, ToFixedPoint(record.score, kScoreScale, UINT16_MAX), 2);
  PutBigEndian(records, ToFixedPoint(record.counter, kCounterScale, UINT8_MAX), 1);
}

std::optional<AccessRecord> FindRecord(std::string_view records, uint64_t key) {
  for (size_t low = 0, high = records.size() / kRecordBytes; low < high;) {
    const size_t middle = (low + high) / 2;
    const char* at = &records[middle * kRecordBytes];
    if (PlaceAt(at) < key % kPageKeys) {
      low = middle + 1;
    } else if (PlaceAt(at) > key % kPageKeys) {
      high = middle;
    } else {
      const AccessRecord record = RecordAt(at);
      return record.exists() ? std::optional(record) : std::nullopt;
    }
  }
  return std::nullopt;
}

void ForEachRecord(uint64_t page, std::string_view records, RecordVisitor visit) {
  for (; records.size() >= kRecordBytes; records.remove_prefix(kRecordBytes)) {
    const AccessRecord record = RecordAt(records.data());
    if (record.exists()) visit(page * kPageKeys + PlaceAt(records.data()), record);
  }
}

std::string MergePages(std::string_view older, std::string_view newer) {
  std::string merged;
  merged.reserve(older.size() + newer.size());
  for (; newer.size() >= kRecordBytes; newer.remove_prefix(kRecordBytes)) {
    const uint64_t place = PlaceAt(newer.data());
    size_t before = 0;
    while (before + kRecordBytes <= older.size() && PlaceAt(&older[before]) < place) {
      before += kRecordBytes;
    }
    merged.append(older.substr(0, before));
    older.remove_prefix(before);
    if (older.size() >= kRecordBytes && PlaceAt(older.data()) == place) {
      AppendRecord(merged, place, Merge(RecordAt(older.data()), RecordAt(newer.data())));
      older.remove_prefix(kRecordBytes);
    } else {
      merged.append(newer.substr(0, kRecordBytes));
    }
  }
  merged.append(older);
  return merged;
}

std::string EncodeState(const Admission::State& state) {
  std::string bytes;
  PutVarint(bytes, kVersion);
  for (const auto field : kStateFields) PutBigEndian(bytes, std::bit_cast<uint64_t>(state.*field));
  return bytes;
}

std::optional<Admission::State> DecodeState(std::string_view bytes) {
  Decoder in(bytes);
  if (in.Varint() != kVersion) return std::nullopt;
  Admission::State state;
  for (const auto field : kStateFields) {
    state.*field = std::bit_cast<double>(in.BigEndian());
    if (!(state.*field >= 0 && state.*field < 0x1p63)) in.Fail();
  }
  return in.done() ? std::optional(state) : std::nullopt;
}

}  // namespace hotrapfs::ralt
