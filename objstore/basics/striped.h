#pragma once

#include <array>
#include <cstddef>

#include "objstore/basics/types.h"

namespace hotrapfs::objstore {

// State about inodes, split so that threads which use different inodes seldom share a lock or a
// cache line.
template <typename Stripe>
class Striped {
 public:
  static constexpr size_t kCount = 64;

  Stripe& operator[](InodeId id) { return stripes_[Number(id) % kCount]; }
  auto begin() { return stripes_.begin(); }
  auto end() { return stripes_.end(); }

 private:
  struct alignas(64) Aligned : Stripe {};

  std::array<Aligned, kCount> stripes_;
};

// Gives back the memory of a stripe's hash table once most of its inodes have gone.
template <typename Table>
void ShrinkIfSparse(Table& table) {
  constexpr size_t kLeastSlotsWorthShrinking = 1024;
  if (table.capacity() > kLeastSlotsWorthShrinking && table.size() < table.capacity() / 8) {
    table.rehash(0);
  }
}

}  // namespace hotrapfs::objstore
