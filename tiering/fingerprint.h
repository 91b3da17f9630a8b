#pragma once

#include <cstdint>
#include <string_view>

namespace hotrapfs::tiering {

// 32 bits of a hash of an object's bytes. Whoever refers to an object keeps its fingerprint beside
// its id, and gives both to Engine::Read. So even if an id came to name other bytes, after a
// rollback or a mix-up of disks, the read would fail rather than return them.
enum class Fingerprint : uint32_t { kUnknown = 0 };

// Never kUnknown.
Fingerprint FingerprintOf(std::string_view bytes);

}  // namespace hotrapfs::tiering
