#pragma once

#include <absl/functional/function_ref.h>

#include <compare>
#include <cstdint>
#include <string_view>

#include "base/id_set.h"
#include "base/status.h"

namespace hotrapfs::tiering {

// Where an object belongs on the slow disk. Objects lie there in the order of their keys, and
// those of one group are expected to be read together.
struct SortKey {
  uint64_t group = 0;
  uint64_t item = 0;
  uint64_t position = 0;

  friend auto operator<=>(const SortKey&, const SortKey&) = default;
};

// As Engine::Scan.
using RowScan = absl::FunctionRef<Status(
    std::string_view first, std::string_view limit,
    absl::FunctionRef<bool(std::string_view key, std::string_view value)> visit)>;

// Works out from the rows the keys of those `ids` that have one. It is only a hint: an object
// without a key stays beside the one that it lies behind.
using SortKeyFinder = void (*)(RowScan scan, const IdSet& ids,
                               absl::FunctionRef<void(uint64_t id, const SortKey&)> found);

}  // namespace hotrapfs::tiering
