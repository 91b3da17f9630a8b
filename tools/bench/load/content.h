#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

namespace hotrapfs::bench {

// Spreads neighbouring numbers over all 64 bits.
constexpr uint64_t Scramble(uint64_t x) {
  x = (x ^ (x >> 31)) * 0xd6e8feb86659fd93 + 0x9e3779b97f4a7c15;
  x = (x ^ (x >> 32)) * 0xd6e8feb86659fd93;
  return x ^ (x >> 32);
}

// Bytes that are unique to `item` and do not compress, so that no store can shrink the load.
// Valid until this thread's next call.
inline std::string_view ThreadContent(uint64_t item, size_t size) {
  thread_local std::vector<uint64_t> words;
  words.resize(size / sizeof(uint64_t) + 1);
  for (size_t i = 0; i < words.size(); ++i) words[i] = Scramble((item << 28) + i);
  return {reinterpret_cast<const char*>(words.data()), size};
}

}  // namespace hotrapfs::bench
