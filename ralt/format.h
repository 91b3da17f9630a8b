#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "ralt/access_summary.h"
#include "ralt/admission.h"

// All that RALT writes. A row is a page: the summaries of up to kPageKeys neighbouring keys, in
// order and of one width. RocksDB's cost for each row is thus shared by many summaries.
namespace hotrapfs::ralt {

inline constexpr uint64_t kPageKeys = 1024;
inline constexpr size_t kSummaryBytes = 11;
// Sorts after every page.
inline constexpr std::string_view kStateRow = "state";

constexpr uint64_t PageOf(uint64_t key) { return key / kPageKeys; }
std::string PageRow(uint64_t page);
// Nothing if the row is not a page.
std::optional<uint64_t> PageOfRow(std::string_view row);

using SummaryVisitor = absl::FunctionRef<void(uint64_t key, const AccessSummary& summary)>;

// Keys must rise. Large sizes, scores and counters are rounded.
void AppendSummary(std::string& summaries, uint64_t key, const AccessSummary& summary);
// Both skip the summaries that only erase older ones.
std::optional<AccessSummary> FindSummary(std::string_view summaries, uint64_t key);
void ForEachSummary(uint64_t page, std::string_view summaries, SummaryVisitor visit);
std::string MergePages(std::string_view older, std::string_view newer);

std::string EncodeState(const Admission::State& state);
// Nothing if it is malformed or of another version.
std::optional<Admission::State> DecodeState(std::string_view bytes);

}  // namespace hotrapfs::ralt
