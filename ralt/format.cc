#include "ralt/format.h"

#include <algorithm>
#include <array>
#include <bit>

#include "base/coding.h"

namespace hotrapfs::ralt {
namespace {

constexpr uint64_t kVersion = 1;

// A summary's first field holds these flags above the key's place in its page.
constexpr unsigned kHotFlag = 1U << 15;
constexpr unsigned kRepeatedFlag = 1U << 14;
constexpr unsigned kReplacesOlderFlag = 1U << 13;

// Sizes from here up are stored in units, with this bit set.
constexpr uint32_t kLargeSize = 1U << 15;
constexpr uint32_t kLargeSizeUnit = 256;
constexpr float kScoreScale = 256;
constexpr float kCounterScale = 50;

// The 16-bit fields, before the counter's byte.
enum Field { kPlaceField, kSizeField, kReadField, kMissField, kScoreField, kFieldCount };
static_assert(kSummaryBytes == 2 * kFieldCount + 1);

uint16_t FieldAt(const char* summary, Field field) {
  return static_cast<uint8_t>(summary[2 * field]) << 8 |
         static_cast<uint8_t>(summary[2 * field + 1]);
}

uint64_t PlaceAt(const char* summary) { return FieldAt(summary, kPlaceField) % kPageKeys; }

AccessSummary SummaryAt(const char* summary) {
  const unsigned flags = FieldAt(summary, kPlaceField);
  const uint32_t size = FieldAt(summary, kSizeField);
  return {.size_bytes = size <= kLargeSize ? size : (size - kLargeSize) * kLargeSizeUnit,
          .score = FieldAt(summary, kScoreField) / kScoreScale,
          .counter = static_cast<uint8_t>(summary[kSummaryBytes - 1]) / kCounterScale,
          .last = {.read = FieldAt(summary, kReadField), .miss = FieldAt(summary, kMissField)},
          .hot = (flags & kHotFlag) != 0,
          .repeated = (flags & kRepeatedFlag) != 0,
          .replaces_older = (flags & kReplacesOlderFlag) != 0};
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

void AppendSummary(std::string& summaries, uint64_t key, const AccessSummary& summary) {
  const unsigned flags = (summary.hot ? kHotFlag : 0) | (summary.repeated ? kRepeatedFlag : 0) |
                         (summary.replaces_older ? kReplacesOlderFlag : 0);
  PutBigEndian(summaries, flags | key % kPageKeys, 2);
  PutBigEndian(summaries, PackSize(summary.size_bytes), 2);
  PutBigEndian(summaries, summary.last.read, 2);
  PutBigEndian(summaries, summary.last.miss, 2);
  PutBigEndian(summaries, ToFixedPoint(summary.score, kScoreScale, UINT16_MAX), 2);
  PutBigEndian(summaries, ToFixedPoint(summary.counter, kCounterScale, UINT8_MAX), 1);
}

std::optional<AccessSummary> FindSummary(std::string_view summaries, uint64_t key) {
  for (size_t low = 0, high = summaries.size() / kSummaryBytes; low < high;) {
    const size_t middle = (low + high) / 2;
    const char* at = &summaries[middle * kSummaryBytes];
    if (PlaceAt(at) < key % kPageKeys) {
      low = middle + 1;
    } else if (PlaceAt(at) > key % kPageKeys) {
      high = middle;
    } else {
      const AccessSummary summary = SummaryAt(at);
      return summary.exists() ? std::optional(summary) : std::nullopt;
    }
  }
  return std::nullopt;
}

void ForEachSummary(uint64_t page, std::string_view summaries, SummaryVisitor visit) {
  for (; summaries.size() >= kSummaryBytes; summaries.remove_prefix(kSummaryBytes)) {
    const AccessSummary summary = SummaryAt(summaries.data());
    if (summary.exists()) visit(page * kPageKeys + PlaceAt(summaries.data()), summary);
  }
}

std::string MergePages(std::string_view older, std::string_view newer) {
  std::string merged;
  merged.reserve(older.size() + newer.size());
  for (; newer.size() >= kSummaryBytes; newer.remove_prefix(kSummaryBytes)) {
    const uint64_t place = PlaceAt(newer.data());
    size_t before = 0;
    while (before + kSummaryBytes <= older.size() && PlaceAt(&older[before]) < place) {
      before += kSummaryBytes;
    }
    merged.append(older.substr(0, before));
    older.remove_prefix(before);
    if (older.size() >= kSummaryBytes && PlaceAt(older.data()) == place) {
      AppendSummary(merged, place, Merge(SummaryAt(older.data()), SummaryAt(newer.data())));
      older.remove_prefix(kSummaryBytes);
    } else {
      merged.append(newer.substr(0, kSummaryBytes));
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
