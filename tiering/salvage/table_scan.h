#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "tiering/salvage/salvage.h"

namespace hotrapfs::tiering::salvage {

struct BlockPlace {
  size_t offset = 0;
  size_t size = 0;
};

// What survives of one table.
struct TableScan {
  std::vector<BlockPlace> blocks;  // sound data blocks, in key order
  std::string first_key;           // of those blocks
  std::string last_key;
  // Each reaches from the surviving key before the damage to the one after it. Where the first
  // block is lost nothing tells the table's first key, so that range starts at the empty key.
  std::vector<KeyRange> lost;
  uint64_t corrected_bits = 0;
  bool damaged = false;
};

// Finds the data blocks by their own structure and checksums, so it needs no index or footer.
// Single flipped bits are corrected in `table`.
TableScan ScanTable(std::string& table);

}  // namespace hotrapfs::tiering::salvage
