#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace hotrapfs::objstore {

// What a fault has cost the user, even once it is repaired.
enum class Loss {
  kNothing,
  kMetadata,  // names or attributes, or the knowledge that a file is whole
  kData,      // part of a file, which is now one of the damaged files
};

struct Finding {
  std::string description;  // one printable line
  std::string repair;       // what was done about it, or in a dry run would be; empty if nothing
  Loss loss = Loss::kNothing;
};

struct CheckReport {
  static constexpr size_t kMaxFindingsListed = 10000;

  uint64_t inodes = 0;
  uint64_t objects = 0;
  uint64_t verified_bytes = 0;
  uint64_t faults = 0;
  uint64_t repaired = 0;         // of the faults
  uint64_t metadata_losses = 0;  // of the faults
  std::vector<Finding> findings;

  // Every name of a file that has lost data, whether this check found that or an earlier one. The
  // lost parts give EIO. Once they are marked so, they are no fault of the store.
  uint64_t damaged_file_count = 0;
  std::vector<std::string> damaged_files;  // the first kMaxFindingsListed

  // Whether no fault is left.
  bool sound() const { return faults == repaired; }
};

}  // namespace hotrapfs::objstore
