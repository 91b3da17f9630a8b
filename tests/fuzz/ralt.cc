// RALT's pages of access summaries, and its state.

#include <map>
#include <string>

#include "base/coding.h"
#include "ralt/format.h"
#include "tests/fuzz/fuzz.h"

namespace hotrapfs::ralt {
namespace {

// The sound page that has the last summary of each key in `summaries`.
std::string SortedPage(std::string_view summaries) {
  std::map<uint64_t, AccessSummary> sorted;
  ForEachSummary(0, summaries,
                 [&](uint64_t key, const AccessSummary& summary) { sorted[key] = summary; });
  std::string page;
  for (const auto& [key, summary] : sorted) AppendSummary(page, key, summary);
  return page;
}

void FuzzPages(std::string_view input) {
  Decoder in(input);
  const uint64_t key = in.BigEndian(2) % kPageKeys;
  const std::string_view older = in.String();
  const std::string_view newer = in.Rest();
  const std::string damaged = MergePages(older, newer);
  REQUIRE(damaged.size() <= older.size() + newer.size());
  if (const auto summary = FindSummary(damaged, key)) REQUIRE(summary->exists());

  const std::string first = SortedPage(older);
  const std::string second = SortedPage(newer);
  REQUIRE(SortedPage(first) == first);
  const std::string merged = MergePages(first, second);
  REQUIRE(SortedPage(merged) == merged);
  for (const std::string& page : {first, second}) {
    ForEachSummary(0, page, [&](uint64_t each, const AccessSummary&) {
      REQUIRE(FindSummary(merged, each).has_value());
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
