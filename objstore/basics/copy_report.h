#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace hotrapfs::objstore {

// What an import or an export did. It carries on past files that it cannot copy.
struct CopyReport {
  static constexpr size_t kMaxProblemsListed = 10000;

  uint64_t files = 0;  // names copied, of everything but directories
  uint64_t directories = 0;
  uint64_t bytes = 0;
  uint64_t skipped = 0;  // names that an earlier import had completed
  uint64_t problem_count = 0;
  std::vector<std::string> problems;  // one printable line each, naming the path and the cause
  std::vector<std::string> notes;     // faults of the store that cost the copy nothing

  void AddProblem(std::string line) {
    if (++problem_count <= kMaxProblemsListed) problems.push_back(std::move(line));
  }
};

}  // namespace hotrapfs::objstore
