#pragma once

#include <chrono>
#include <cstdint>
#include <map>
#include <memory>
#include <string>

#include "base/clock.h"
#include "base/id_set.h"
#include "base/mutex.h"
#include "base/worker.h"

namespace hotrapfs::tiering {

// Whole objects in memory, by id.
using ObjectMap = std::map<uint64_t, std::shared_ptr<const std::string>>;

uint64_t TotalBytes(const ObjectMap& objects);
IdSet IdsOf(const ObjectMap& objects);

// Objects that were read from the slow tier and may be worth a place on the fast one. Readers add
// to the mutable part. BeginFlush makes that immutable, until the hot ones are in a table.
// Both parts serve reads. Objects never change, so neither can be stale. Thread-safe.
class PromotionCache {
 public:
  // `flusher` is woken when the mutable part is full, or has waited for `patience`.
  PromotionCache(uint64_t capacity_bytes, Duration patience, Worker& flusher, const Clock& clock)
      : capacity_bytes_(capacity_bytes), patience_(patience), flusher_(flusher), clock_(clock) {}

  // Does nothing if the fast-tier thread has fallen behind.
  void Insert(uint64_t id, std::shared_ptr<const std::string> bytes);
  std::shared_ptr<const std::string> Find(uint64_t id) const;
  void Erase(const IdSet& ids);

  // How long until the mutable part is full or old enough; nothing if it is empty.
  Worker::Delay UntilDue() const;
  // The mutable part, which stays as it is.
  ObjectMap Peek() const;
  ObjectMap BeginFlush();
  // Empties the immutable part, and puts `waiting` back into the mutable one, up to half of that.
  void EndFlush(const ObjectMap& waiting);

  uint64_t capacity_bytes() const { return capacity_bytes_; }

 private:
  const uint64_t capacity_bytes_;
  const Duration patience_;
  Worker& flusher_;
  const Clock& clock_;

  mutable Mutex mutex_;
  ObjectMap mutable_ GUARDED_BY(mutex_);
  ObjectMap immutable_ GUARDED_BY(mutex_);
  uint64_t mutable_bytes_ GUARDED_BY(mutex_) = 0;
  Instant due_ GUARDED_BY(mutex_);
};

}  // namespace hotrapfs::tiering
