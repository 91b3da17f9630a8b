#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "tiering/disk/disk.h"

namespace hotrapfs::tiering::salvage {

// A file's bytes, with zeros for the sectors that cannot be read.
struct FileImage {
  std::string bytes;
  bool complete = true;  // whether everything could be read
};

// Reads the file, or only its last `most` bytes. One that cannot be opened gives no bytes.
FileImage ReadImage(const Disk& disk, std::string_view name, uint64_t most = UINT64_MAX);

}  // namespace hotrapfs::tiering::salvage
