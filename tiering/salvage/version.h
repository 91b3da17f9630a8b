#pragma once

#include <cstdint>
#include <string>

namespace hotrapfs::tiering::salvage {

// What one write did to one key.
struct Version {
  std::string key;
  uint64_t sequence = 0;  // RocksDB sets it to 0 once no older version is left
  bool deleted = false;
  std::string value;
};

}  // namespace hotrapfs::tiering::salvage
