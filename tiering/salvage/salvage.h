#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "base/status.h"
#include "tiering/disk/disk.h"

// Reads whatever survives of a damaged RocksDB directory, without opening or changing it.
namespace hotrapfs::tiering {

struct SalvageFile {
  const Disk* disk = nullptr;
  std::string name;
  uint64_t number = 0;  // RocksDB's file number, 0 if unknown
};

// The keys from `first` up to, but not including, `limit`. An empty limit is no bound.
struct KeyRange {
  std::string first;
  std::string limit;
};

struct SalvageSources {
  uint32_t family = 0;              // the column family's id, for the logs
  std::vector<SalvageFile> tables;  // of that family
  std::vector<SalvageFile> logs;
  std::vector<KeyRange> missing;  // ranges of tables that are gone altogether
  // An older, complete set of tables, used only for keys in lost or missing ranges.
  std::vector<SalvageFile> fallback;
  // Whether the fallback's sequence and file numbers compare with those of the other files.
  bool fallback_is_same_database = false;
};

struct SalvageOutcome {
  uint64_t rows = 0;
  uint64_t corrected_bits = 0;
  // A lower bound, over all families: neighbouring commits that are lost together count as one.
  uint64_t lost_commits = 0;
  // Stretches of tables that could not be read, and the missing ranges, even if the fallback had
  // rows for them.
  uint64_t lost_ranges = 0;
  std::vector<std::string> damaged_files;  // whole paths, also of files that lost nothing
};

// Visits each surviving live row once, in key order. The version with the highest sequence number
// wins, a tie goes to the higher file number, and a deletion hides the row.
//
// Inside a lost range, the fallback's version is used if there is no other. If the fallback is of
// the same database, it is also used when the other version is known to be no newer.
//
// A file that cannot be read counts as damaged. Only a failure of `visit` is returned. The rows of
// the logs are held in memory, and so are the tables whose range covers the current key.
Result<SalvageOutcome> SalvageFamily(
    const SalvageSources& sources,
    absl::FunctionRef<Status(std::string_view key, std::string_view value)> visit);

// The column family that a table's properties name. EBADMSG if they are gone.
Result<std::string> FamilyNameOfTable(const Disk& disk, std::string_view name);

}  // namespace hotrapfs::tiering
