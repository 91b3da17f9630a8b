#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "base/status.h"
#include "objstore/basics/workspace.h"
#include "objstore/spill/spill_file.h"

namespace hotrapfs::objstore {

// Sorts any number of short byte strings in bounded memory. Sorted runs go to a temporary file,
// and are merged from there.
class ExternalSort {
 public:
  explicit ExternalSort(const Workspace& workspace);

  Status Add(std::string_view item);
  // Visits all in order, until `visit` fails. Call it once.
  using Visitor = absl::FunctionRef<Status(std::string_view item)>;
  Status Drain(Visitor visit);

 private:
  // A sorted part of the file: strings, each after its length.
  struct Run {
    uint64_t first = 0;
    uint64_t limit = 0;
  };
  class RunReader;

  Status DrainMemory(Visitor visit);
  Status Merge(const std::vector<Run>& runs, Visitor visit) const;
  // Appends a run of what `produce` gives to its visitor.
  Result<Run> WriteRun(absl::FunctionRef<Status(Visitor)> produce);
  Status SpillMemory();

  const uint64_t memory_bytes_;
  std::string items_;             // as in a run, but not yet sorted
  std::vector<uint32_t> starts_;  // in items_
  SpillFile file_;
  uint64_t file_bytes_ = 0;
  std::vector<Run> runs_;
};

}  // namespace hotrapfs::objstore
