#pragma once

#include <chrono>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <string>

#include "base/id_set.h"
#include "base/worker.h"

namespace hotrapfs::tiering {

// Whole objects in memory, by id.
using ObjectMap = std::map<uint64_t, std::shared_ptr<const std::string>>;

uint64_t TotalBytes(const ObjectMap& objects);
IdSet IdsOf(const ObjectMap& objects);

// Objects that were read from the slow tier and may be worth a place on the fast one. Readers add
// to the mutable part; the keeper freezes that, and thaws it when the worthy ones are in a table.
// Both parts serve reads. Objects never change, so neither can be stale. Thread-safe.
class PromotionCache {
 public:
  // `keeper` is woken when the mutable part is due to be frozen.
  PromotionCache(uint64_t capacity_bytes, Worker::Clock::duration patience, Worker& keeper)
      : capacity_bytes_(capacity_bytes), patience_(patience), keeper_(keeper) {}

  // Does nothing if the keeper has fallen behind.
  void Insert(uint64_t id, std::shared_ptr<const std::string> bytes);
  std::shared_ptr<const std::string> Find(uint64_t id) const;
  void Erase(const IdSet& ids);

  // How long until the mutable part is full or old enough; nothing if it is empty.
  Worker::Delay UntilDue() const;
  // The mutable part, which stays as it is.
  ObjectMap Peek() const;
  ObjectMap Freeze();
  // Empties the immutable part, and puts `waiting` back into the mutable one, up to half of that.
  void Thaw(const ObjectMap& waiting);

  uint64_t capacity_bytes() const { return capacity_bytes_; }

 private:
  const uint64_t capacity_bytes_;
  const Worker::Clock::duration patience_;
  Worker& keeper_;

  mutable std::mutex mutex_;
  ObjectMap mutable_;
  ObjectMap immutable_;
  uint64_t mutable_bytes_ = 0;
  Worker::Clock::time_point due_;
};

}  // namespace hotrapfs::tiering
