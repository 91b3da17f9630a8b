#pragma once

#include <atomic>
#include <cstdint>

namespace hotrapfs {

// A statistic that any thread may add to. It orders nothing.
class Counter {
 public:
  void Add(uint64_t amount = 1) { value_.fetch_add(amount, std::memory_order_relaxed); }
  uint64_t value() const { return value_.load(std::memory_order_relaxed); }

 private:
  std::atomic<uint64_t> value_ = 0;
};

}  // namespace hotrapfs
