#pragma once

#include <array>
#include <atomic>
#include <cstddef>

namespace hotrapfs {

// A number for the calling thread, in the order of their first asking.
inline size_t ThreadOrdinal() {
  static std::atomic<size_t> threads = 0;
  thread_local const size_t ordinal = threads++;
  return ordinal;
}

// Copies of a T, so that threads which change it all the time seldom share a cache line. They may
// still share a copy, so T must be thread-safe.
template <typename T>
class PerThread {
 public:
  T& mine() { return copies_[ThreadOrdinal() % copies_.size()].value; }

  template <typename Visit>
  void ForEach(Visit visit) const {
    for (const Copy& copy : copies_) visit(copy.value);
  }

 private:
  struct alignas(64) Copy {
    T value{};
  };

  std::array<Copy, 32> copies_;
};

}  // namespace hotrapfs
