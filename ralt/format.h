#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "ralt/access_summary.h"
#include "ralt/admission.h"
#include "ralt/sweep_history.h"

// All that RALT writes. A row is a page: the summaries of up to kPageKeys neighbouring keys, in
// order and of one width. RocksDB's cost for each row is thus shared by many summaries.
namespace hotrapfs::ralt {

inline constexpr uint64_t kPageKeys = 1024;
inline constexpr size_t kSummaryBytes = 7;
// These sort after every page.
inline constexpr std::string_view kStateRow = "state";
inline constexpr std::string_view kSweepsRow = "sweeps";

constexpr uint64_t PageOf(uint64_t key) { return key / kPageKeys; }
std::string PageRow(uint64_t page);
// Nothing if the row is not a page.
std::optional<uint64_t> PageOfRow(std::string_view row);

using SummaryVisitor = absl::FunctionRef<void(uint64_t key, const AccessSummary& summary)>;

// Keys must rise. Large sizes and scores are rounded.
void AppendSummary(std::string& summaries, uint64_t key, const AccessSummary& summary);
// Both skip the summaries that only erase older ones.
std::optional<AccessSummary> FindSummary(std::string_view summaries, uint64_t key);
void ForEachSummary(uint64_t page, std::string_view summaries, SummaryVisitor visit);
// Where both have a key, the newer summary replaces the older.
std::string MergePages(std::string_view older, std::string_view newer,
                       size_t summary_bytes = kSummaryBytes);
// For a page with nothing older beneath it.
void DropErasures(std::string& summaries);

std::string EncodeState(const Admission::State& state);
// Nothing if it is malformed or of another version.
std::optional<Admission::State> DecodeState(std::string_view bytes);

std::string EncodePasses(const SweepHistory::Passes& passes);
std::optional<SweepHistory::Passes> DecodePasses(std::string_view bytes);

// Version 1 had wider summaries, of which only the size and the hot flag are still of use.
inline constexpr size_t kVersion1SummaryBytes = 11;
bool IsVersion1State(std::string_view bytes);
void ForEachHotInVersion1(uint64_t page, std::string_view summaries, SummaryVisitor visit);

}  // namespace hotrapfs::ralt
