// RALT's pages of access records, and its state.

#include <map>
#include <string>

#include "base/coding.h"
#include "ralt/format.h"
#include "tests/fuzz/fuzz.h"

namespace hotrapfs::ralt {
namespace {

// The sound page that has the last record of each key in `records`.
std::string SortedPage(std::string_view records) {
  std::map<uint64_t, AccessRecord> sorted;
  ForEachRecord(0, records,
                [&](uint64_t key, const AccessRecord& record) { sorted[key] = record; });
  std::string page;
  for (const auto& [key, record] : sorted) AppendRecord(page, key, record);
  return page;
}

void FuzzPages(std::string_view input) {
  Decoder in(input);
  const uint64_t key = in.BigEndian(2) % kPageKeys;
  const std::string_view older = in.String();
  const std::string_view newer = in.Rest();
  const std::string damaged = MergePages(older, newer);
  REQUIRE(damaged.size() <= older.size() + newer.size());
  if (const auto record = FindRecord(damaged, key)) REQUIRE(record->exists());

  const std::string first = SortedPage(older);
  const std::string second = SortedPage(newer);
  REQUIRE(SortedPage(first) == first);
  const std::string merged = MergePages(first, second);
  REQUIRE(SortedPage(merged) == merged);
  for (const std::string& page : {first, second}) {
    ForEachRecord(0, page, [&](uint64_t each, const AccessRecord&) {
      REQUIRE(FindRecord(merged, each).has_value());
    });
  }
}

}  // namespace
}  // namespace hotrapfs::ralt

void Fuzz(std::string_view input) {
  namespace ralt = hotrapfs::ralt;
  ralt::FuzzPages(input);
  RequireStableRoundTrip(input, ralt::DecodeState, ralt::EncodeState);
  RequireStableRoundTrip(input, ralt::PageOfRow, ralt::PageRow);
}
