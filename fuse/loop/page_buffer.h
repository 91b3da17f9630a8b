#pragma once

#include <algorithm>
#include <cstddef>
#include <span>

namespace hotrapfs::fuse {

// A buffer for the largest message. Only the pages that were used take memory. Not thread-safe.
class PageBuffer {
 public:
  // Throws std::bad_alloc.
  explicit PageBuffer(size_t capacity);
  ~PageBuffer();
  PageBuffer(const PageBuffer&) = delete;
  PageBuffer& operator=(const PageBuffer&) = delete;

  std::span<char> all() { return {data_, capacity_}; }
  // The first `size` bytes, or as many as there are, with whatever they last held.
  std::span<char> Use(size_t size) {
    size = std::min(size, capacity_);
    used_ = std::max(used_, size);
    return {data_, size};
  }
  // Gives back the memory that large messages took.
  void Trim();
  // Whether Trim has anything to give back.
  bool large() const;

 private:
  const size_t capacity_;
  char* const data_;
  size_t used_ = 0;
};

}  // namespace hotrapfs::fuse
