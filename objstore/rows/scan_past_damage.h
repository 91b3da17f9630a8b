#pragma once

#include <string_view>

#include "tiering/engine.h"

namespace hotrapfs::objstore {

enum class ScanDirection { kForwards, kBackwards };

// As tiering::Engine::Scan or ScanBackwards.
using RangeScan = absl::FunctionRef<Status(std::string_view first, std::string_view limit,
                                           ScanDirection, tiering::Engine::RowVisitor)>;

// Visits the rows of [first, limit) in order, and steps over those that `scan` cannot read
// (EBADMSG). Returns whether there were any such. `first` must not be empty.
Result<bool> ScanPastDamage(RangeScan scan, std::string_view first, std::string_view limit,
                            tiering::Engine::RowVisitor visit);

}  // namespace hotrapfs::objstore
