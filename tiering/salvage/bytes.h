#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace hotrapfs::tiering::salvage {

// RocksDB's fixed-width integers have their least significant byte first.
inline uint64_t LittleEndian(std::string_view bytes) {
  uint64_t value = 0;
  for (size_t i = bytes.size(); i > 0; --i) value = value << 8 | static_cast<uint8_t>(bytes[i - 1]);
  return value;
}

inline void FlipBit(std::string& bytes, uint64_t bit) {
  bytes[bit / 8] = static_cast<char>(bytes[bit / 8] ^ 1 << bit % 8);
}

}  // namespace hotrapfs::tiering::salvage
