#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace hotrapfs::sim {

// Reads of files that are numbered from 0.
struct Load {
  std::vector<uint32_t> reads;
  uint32_t files = 0;
};

inline constexpr const char* kSyntheticNames =
    "hotspot, moving, zipf, uniform, scans, loop, recency";

// One of the synthetic loads above, or else the path of a trace: a key on each line, packed with xz
// if its name ends in ".xz".
Load LoadNamed(const std::string& name);

}  // namespace hotrapfs::sim
