#pragma once

#include <string>

#include "tests/crash/workload.h"

namespace hotrapfs::objstore {

// The files below `root` as they are now, which is what a kill -9 would leave.
test::DiskImage ImageOf(const std::string& root);
// The image without one of its two directories.
test::DiskImage Without(test::DiskImage image, const std::string& directory);

// A store that has data at every stage of its life, and whose daemon was killed. Each stage is a
// directory:
//
//   cold    on the slow disk alone
//   backed  on both disks, and in the safepoint
//   new     written since the safepoint, and in fast tables
//   logged  fsynced one by one, and still in the log
struct AgedStore {
  static const AgedStore& Get();

  test::DiskImage image;
  test::DiskImage older;  // a backup from before "backed" was written
  FileSet files;
  FileSet in_safepoint;
};

// What reading the `expected` files gave.
struct Tally {
  std::vector<std::string> unreadable;  // an error other than ENOENT
  std::vector<std::string> missing;     // ENOENT, or empty as if its data had never been written
  std::vector<std::string> wrong;

  std::vector<std::string> lost() const;
};
Tally ReadBack(TestStore& store, const FileSet& expected);
void ExpectWhole(const Tally& tally);
// ReadBack, for an export of the store.
Tally ExportAndReadBack(TestStore& store, const FileSet& expected, uint64_t* problems = nullptr);

}  // namespace hotrapfs::objstore
