#pragma once

#include <absl/functional/function_ref.h>

#include <optional>
#include <string>
#include <vector>

#include "fuse/protocol/slow_readers.h"

namespace hotrapfs::mount {

// What `hotrapfs top` prints. `path_of` gives an inode's whole path, if it can be found.
std::vector<std::string> TopLines(const fuse::SlowReaders::Report& report,
                                  absl::FunctionRef<std::optional<std::string>(uint64_t)> path_of);

}  // namespace hotrapfs::mount
