#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <utility>

#include "base/status.h"
#include "base/unique_fd.h"

namespace hotrapfs::objstore {

// A temporary file that has no name, so that nothing is left however the process ends. Its first
// write makes it.
class SpillFile {
 public:
  explicit SpillFile(std::string directory) : directory_(std::move(directory)) {}

  Status Write(uint64_t offset, std::string_view bytes);
  // Only what has been written.
  Status Read(uint64_t offset, std::span<char> out) const;

 private:
  Status Create();
  Status Explain(const Status& failure) const;

  const std::string directory_;
  UniqueFd fd_;
};

// pwrite, until all is written.
Status WriteExactly(int fd, uint64_t offset, std::string_view bytes);

}  // namespace hotrapfs::objstore
