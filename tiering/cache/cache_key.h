#pragma once

#include <cassert>
#include <compare>
#include <cstdint>
#include <cstring>
#include <string_view>

#include "tiering/object_id.h"

namespace hotrapfs::tiering::cache {

// A one-to-one scramble in which every bit of the result depends on every bit of `x`.
constexpr uint64_t Scramble(uint64_t x) {
  constexpr uint64_t kOdd = 0x9e3779b97f4a7c15;  // 2^64 divided by the golden ratio
  x = (x ^ x >> 32) * kOdd;
  x = (x ^ x >> 29) * kOdd;
  return x ^ x >> 32;
}

// The name of an object or a row. The hash stands in for half of the name's 16 bytes without losing
// any of it, so keys are equal only if the names are, and no entry stores a hash beside its key.
// The top bits of the hash choose a bucket, and the bottom bits a shard.
struct Key {
  static constexpr size_t kMaxRowBytes = 15;

  static Key OfObject(ObjectId id) { return {Scramble(Number(id)) ^ kObjectMark, Number(id)}; }

  static Key OfRow(std::string_view name) {
    assert(name.size() <= kMaxRowBytes);
    char bytes[16] = {};
    name.copy(bytes, name.size());
    bytes[kMaxRowBytes] = static_cast<char>(name.size());
    uint64_t words[2];
    std::memcpy(words, bytes, sizeof words);
    return {Scramble(words[0]) ^ Scramble(words[1]), words[0]};
  }

  // Only for the key of an object.
  ObjectId object() const { return ObjectId{rest}; }

  friend auto operator<=>(const Key&, const Key&) = default;

  uint64_t hash = 0;
  uint64_t rest = 0;

 private:
  // No row's second word has every bit set, since it holds the length.
  static constexpr uint64_t kObjectMark = Scramble(~uint64_t{0});
};

}  // namespace hotrapfs::tiering::cache
