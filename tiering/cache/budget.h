#pragma once

#include <atomic>
#include <cstdint>
#include <functional>

#include "base/mutex.h"

namespace hotrapfs::tiering::cache {

// Keeps values, pointers and blocks within one total. Values and pointers take memory from the
// blocks before they use it, and give it back once it is freed, so blocks have whatever the other
// two leave unused. Thread-safe.
class Budget {
 public:
  using SetBlockCapacity = std::function<void(uint64_t bytes)>;

  // The blocks start with the total.
  Budget(uint64_t total_bytes, SetBlockCapacity set_block_capacity);

  // How much values and pointers may take. It refuses new charges; it evicts nothing.
  void SetLimit(uint64_t bytes);
  [[nodiscard]] bool TryCharge(uint64_t bytes);
  // For memory that is in use already.
  void Charge(uint64_t bytes) { charged_bytes_ += bytes; }
  void Credit(uint64_t bytes) { charged_bytes_ -= bytes; }
  // Gives the blocks what has been credited.
  void ReturnUnused();

  uint64_t charged_bytes() const { return charged_bytes_; }

 private:
  void TakeEnough();

  const uint64_t total_bytes_;
  const uint64_t chunk_bytes_;  // taken ahead, since resizing the blocks locks all their shards
  const SetBlockCapacity set_block_capacity_;
  std::atomic<uint64_t> limit_bytes_ = 0;
  std::atomic<uint64_t> charged_bytes_ = 0;
  Mutex mutex_;  // held to change taken_bytes_, which is read without it
  std::atomic<uint64_t> taken_bytes_ = 0;
};

}  // namespace hotrapfs::tiering::cache
