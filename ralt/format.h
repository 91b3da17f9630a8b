#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "ralt/access_record.h"
#include "ralt/admission.h"

// All that RALT writes. A row is a page: the records of up to kPageKeys neighbouring keys, in
// order and of one width. RocksDB's cost for each row is thus shared by many records.
namespace hotrapfs::ralt {

inline constexpr uint64_t kPageKeys = 1024;
inline constexpr size_t kRecordBytes = 11;
// Sorts after every page.
inline constexpr std::string_view kStateRow = "state";

constexpr uint64_t PageOf(uint64_t key) { return key / kPageKeys; }
std::string PageRow(uint64_t page);
// Nothing if the row is not a page.
std::optional<uint64_t> PageOfRow(std::string_view row);

using RecordVisitor = absl::FunctionRef<void(uint64_t key, const AccessRecord& record)>;

// Keys must rise. Large sizes, scores and counters are rounded.
void AppendRecord(std::string& records, uint64_t key, const AccessRecord& record);
// Both skip the records that only erase older ones.
std::optional<AccessRecord> FindRecord(std::string_view records, uint64_t key);
void ForEachRecord(uint64_t page, std::string_view records, RecordVisitor visit);
std::string MergePages(std::string_view older, std::string_view newer);

std::string EncodeState(const Admission::State& state);
// Nothing if it is malformed or of another version.
std::optional<Admission::State> DecodeState(std::string_view bytes);

}  // namespace hotrapfs::ralt
