#pragma once

#include <cstdint>

#include "base/units.h"

namespace hotrapfs::tiering {

// Objects are numbered from 1 in order of writing. An object never changes, and the number of a
// committed one is never used again.
enum class ObjectId : uint64_t {};

constexpr uint64_t Number(ObjectId id) { return static_cast<uint64_t>(id); }

inline constexpr uint64_t kMaxObjectBytes = 128 * kKiB;

enum class Tier { kFast, kSlow };

}  // namespace hotrapfs::tiering
