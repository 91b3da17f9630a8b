#include "ralt/format.h"

#include <algorithm>
#include <bit>
#include <cstring>

#include "base/coding.h"

namespace hotrapfs::ralt {
namespace {

constexpr uint64_t kVersion = 2;

// A summary's first field holds these flags above the key's place in its page.
constexpr unsigned kAdmittedFlag = 1U << 15;
constexpr unsigned kBurstFlag = 1U << 14;
constexpr unsigned kProvenFlag = 1U << 13;

// Sizes from here up are stored in units, with this bit set.
constexpr uint32_t kLargeSize = 1U << 15;
constexpr uint32_t kLargeSizeUnit = 256;
constexpr float kScoreScale = 16;

// The 16-bit fields, before the score's byte.
enum Field { kPlaceField, kSizeField, kLastField, kFieldCount };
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
          .score = static_cast<uint8_t>(summary[kSummaryBytes - 1]) / kScoreScale,
          .last = FieldAt(summary, kLastField),
          .admitted = (flags & kAdmittedFlag) != 0,
          .burst = (flags & kBurstFlag) != 0,
          .proven = (flags & kProvenFlag) != 0};
}

uint32_t PackSize(uint32_t size_bytes) {
  if (size_bytes <= kLargeSize) return size_bytes;
  return kLargeSize + std::min((size_bytes - 1) / kLargeSizeUnit + 1, kLargeSize - 1);
}

unsigned ToFixedPoint(float value, float scale, float most) {
  return static_cast<unsigned>(std::min(value * scale + 0.5F, most));  // NOLINT: never negative
}

// Calls `visit` with each number of the state, in the order of their encoding.
template <typename State>
void ForEachNumber(State& state, const auto& visit) {
  visit(state.ticks);
  visit(state.cutoff);
  for (auto* table : {&state.evidence.reads, &state.evidence.key_ticks}) {
    for (auto& bands : *table) std::for_each(bands.begin(), bands.end(), visit);
  }
}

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
  const unsigned flags = (summary.admitted ? kAdmittedFlag : 0) | (summary.burst ? kBurstFlag : 0) |
                         (summary.proven ? kProvenFlag : 0);
  PutBigEndian(summaries, flags | key % kPageKeys, 2);
  PutBigEndian(summaries, PackSize(summary.size_bytes), 2);
  PutBigEndian(summaries, summary.last, 2);
  PutBigEndian(summaries, ToFixedPoint(summary.score, kScoreScale, UINT8_MAX), 1);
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

std::string MergePages(std::string_view older, std::string_view newer, size_t summary_bytes) {
  std::string merged;
  merged.reserve(older.size() + newer.size());
  for (; newer.size() >= summary_bytes; newer.remove_prefix(summary_bytes)) {
    const uint64_t place = PlaceAt(newer.data());
    size_t before = 0;
    while (before + summary_bytes <= older.size() && PlaceAt(&older[before]) < place) {
      before += summary_bytes;
    }
    merged.append(older.substr(0, before));
    older.remove_prefix(before);
    if (older.size() >= summary_bytes && PlaceAt(older.data()) == place) {
      older.remove_prefix(summary_bytes);
    }
    merged.append(newer.substr(0, summary_bytes));
  }
  merged.append(older);
  return merged;
}

void DropErasures(std::string& summaries) {
  size_t kept = 0;
  for (size_t at = 0; at + kSummaryBytes <= summaries.size(); at += kSummaryBytes) {
    if (FieldAt(&summaries[at], kSizeField) == 0) continue;
    std::memmove(&summaries[kept], &summaries[at], kSummaryBytes);
    kept += kSummaryBytes;
  }
  summaries.resize(kept);
}

std::string EncodeState(const Admission::State& state) {
  std::string bytes;
  PutVarint(bytes, kVersion);
  ForEachNumber(state,
                [&](double number) { PutBigEndian(bytes, std::bit_cast<uint64_t>(number)); });
  return bytes;
}

std::optional<Admission::State> DecodeState(std::string_view bytes) {
  Decoder in(bytes);
  if (in.Varint() != kVersion) return std::nullopt;
  Admission::State state;
  ForEachNumber(state, [&](auto& number) {
    const auto stored = std::bit_cast<double>(in.BigEndian());
    if (stored >= 0 && stored < 0x1p62) {
      number = stored;
    } else {
      in.Fail();
    }
  });
  return in.done() ? std::optional(state) : std::nullopt;
}

std::string EncodePasses(const SweepHistory::Passes& passes) {
  std::string bytes;
  PutVarint(bytes, passes.size());
  for (const SweepHistory::Pass& pass : passes) {
    PutString(bytes, pass.keys.Encode());
    PutString(bytes, pass.again.Encode());
    PutVarint(bytes, pass.bytes);
    PutVarint(bytes, pass.backups_since);
  }
  return bytes;
}

std::optional<SweepHistory::Passes> DecodePasses(std::string_view bytes) {
  Decoder in(bytes);
  SweepHistory::Passes passes;
  for (uint64_t count = in.Varint(); count > 0; --count) {
    std::optional<IdSet> keys = IdSet::Decode(in.String());
    std::optional<IdSet> again = IdSet::Decode(in.String());
    if (!keys || !again || keys->empty()) return std::nullopt;
    passes.push_back({*std::move(keys), *std::move(again), in.Varint(), in.Varint()});
  }
  return in.done() ? std::optional(std::move(passes)) : std::nullopt;
}

bool IsVersion1State(std::string_view bytes) { return Decoder(bytes).Varint() == 1; }

void ForEachHotInVersion1(uint64_t page, std::string_view summaries, SummaryVisitor visit) {
  // The first two fields are as they were.
  for (; summaries.size() >= kVersion1SummaryBytes;
       summaries.remove_prefix(kVersion1SummaryBytes)) {
    const AccessSummary summary = SummaryAt(summaries.data());
    if (summary.exists() && summary.admitted) {
      visit(page * kPageKeys + PlaceAt(summaries.data()), summary);
    }
  }
}

}  // namespace hotrapfs::ralt
