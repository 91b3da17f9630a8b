#pragma once

#include <functional>
#include <list>
#include <optional>
#include <string>
#include <vector>

#include "tiering/salvage/salvage.h"
#include "tiering/salvage/table_scan.h"
#include "tiering/salvage/version.h"

namespace hotrapfs::tiering::salvage {

// A version, and the number of the file that it comes from.
struct SourcedVersion {
  Version version;
  uint64_t file = 0;

  bool Beats(const SourcedVersion& other) const {
    return std::pair(version.sequence, file) > std::pair(other.version.sequence, other.file);
  }
};

// A table that has been scanned once, to learn its range. `scan` lists no blocks.
struct SurveyedTable {
  SalvageFile file;
  TableScan scan;
  size_t block_count = 0;
};

SurveyedTable SurveyTable(const SalvageFile& file);

// Gives the newest version of each key in some tables, in key order. A table is in memory only
// while its range covers the current key.
class TableMerge {
 public:
  // Hears of a table that has lost more since its survey, before any of its keys is given.
  using OnNewLoss = std::function<void(const SurveyedTable&, const TableScan&)>;

  TableMerge(std::vector<SurveyedTable> tables, OnNewLoss on_new_loss);

  std::optional<SourcedVersion> Next();

 private:
  struct Cursor {
    uint64_t file = 0;
    std::string bytes;
    std::vector<BlockPlace> blocks;  // not yet decoded, the next one last
    std::vector<Version> versions;   // not yet given, the next one last
  };

  void Load(const SurveyedTable& table);
  // Decodes the next block if one is needed. False at the end of the table.
  static bool Refill(Cursor& cursor);
  const std::string* SmallestLoadedKey() const;

  std::vector<SurveyedTable> waiting_;  // the one with the smallest first key last
  std::list<Cursor> loaded_;            // each has a version to give
  OnNewLoss on_new_loss_;
};

}  // namespace hotrapfs::tiering::salvage
