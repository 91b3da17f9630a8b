#pragma once

#include <atomic>
#include <cstdint>

namespace hotrapfs {

// Tells a cache whether a write may have overtaken what it read. Take value(), then read, and use
// the result for as long as IsCurrent says so. Thread-safe.
class WriteVersion {
 public:
  // Keep one around each write, one at a time. Nothing is current meanwhile, since readers may see
  // the write before it returns.
  class [[nodiscard]] Scope {
   public:
    explicit Scope(WriteVersion& version) : value_(version.value_) { ++value_; }
    ~Scope() { ++value_; }
    Scope(const Scope&) = delete;
    Scope& operator=(const Scope&) = delete;

   private:
    std::atomic<uint64_t>& value_;
  };

  uint64_t value() const { return value_; }
  bool IsCurrent(uint64_t value) const { return value % 2 == 0 && value == value_; }

 private:
  std::atomic<uint64_t> value_ = 0;  // odd during a write
};

}  // namespace hotrapfs
