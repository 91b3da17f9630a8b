#include "tools/heat_sim/peers.h"

#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <list>

namespace hotrapfs::sim {
namespace {

// Keys in order of arrival.
class Queue {
 public:
  uint64_t size() const { return places_.size(); }
  bool Contains(uint32_t key) const { return places_.contains(key); }

  void Push(uint32_t key) { places_[key] = keys_.insert(keys_.end(), key); }
  uint32_t Pop() {
    const uint32_t oldest = keys_.front();
    Remove(oldest);
    return oldest;
  }
  // Returns whether it was there.
  bool Remove(uint32_t key) {
    const auto place = places_.extract(key);
    if (place) keys_.erase(place.mapped());
    return !place.empty();
  }

 private:
  std::list<uint32_t> keys_;
  absl::flat_hash_map<uint32_t, std::list<uint32_t>::iterator> places_;
};

class Arc {
 public:
  explicit Arc(uint64_t room) : room_(room) {}

  // Returns whether it hit.
  bool Read(uint32_t key) {
    const bool hit = once_.Remove(key) || often_.Remove(key);
    if (!hit && once_ghosts_.Contains(key)) {
      target_ = std::min<double>(room_, target_ + Step(often_ghosts_, once_ghosts_));
      Evict(/*for_often_ghost=*/false);
      once_ghosts_.Remove(key);
    } else if (!hit && often_ghosts_.Contains(key)) {
      target_ = std::max(0.0, target_ - Step(once_ghosts_, often_ghosts_));
      Evict(/*for_often_ghost=*/true);
      often_ghosts_.Remove(key);
    } else if (!hit) {
      MakeRoomForStranger();
      once_.Push(key);
      return false;
    }
    often_.Push(key);
    return hit;
  }

 private:
  static double Step(const Queue& other, const Queue& hit) {
    return std::max(1.0, static_cast<double>(other.size()) / hit.size());
  }

  void Evict(bool for_often_ghost) {
    const bool over = once_.size() > target_ ||
                      (for_often_ghost && once_.size() == static_cast<uint64_t>(target_));
    if (once_.size() > 0 && (over || often_.size() == 0)) {
      once_ghosts_.Push(once_.Pop());
    } else {
      often_ghosts_.Push(often_.Pop());
    }
  }

  void MakeRoomForStranger() {
    const uint64_t known_once = once_.size() + once_ghosts_.size();
    const uint64_t known = known_once + often_.size() + often_ghosts_.size();
    if (once_.size() == room_) {
      once_.Pop();
    } else if (known >= room_) {
      if (known_once == room_) {
        once_ghosts_.Pop();
      } else if (known == 2 * room_) {
        often_ghosts_.Pop();
      }
      Evict(/*for_often_ghost=*/false);
    }
  }

  const uint64_t room_;
  double target_ = 0;  // for `once_`
  Queue once_;
  Queue often_;
  Queue once_ghosts_;
  Queue often_ghosts_;
};

}  // namespace

uint64_t LruMisses(std::span<const uint32_t> trace, uint64_t room) {
  Queue held;
  uint64_t misses = 0;
  for (const uint32_t key : trace) {
    misses += held.Remove(key) ? 0 : 1;
    held.Push(key);
    if (held.size() > room) held.Pop();
  }
  return misses;
}

uint64_t ArcMisses(std::span<const uint32_t> trace, uint64_t room) {
  Arc arc(room);
  return std::count_if(trace.begin(), trace.end(), [&](uint32_t key) { return !arc.Read(key); });
}

uint64_t S3FifoMisses(std::span<const uint32_t> trace, uint64_t room) {
  constexpr int kMaxUses = 3;
  Queue small;
  Queue main;
  Queue ghosts;
  absl::flat_hash_map<uint32_t, int> uses;
  uint64_t misses = 0;
  for (const uint32_t key : trace) {
    if (const auto held = uses.find(key); held != uses.end()) {
      held->second = std::min(kMaxUses, held->second + 1);
      continue;
    }
    ++misses;
    while (uses.size() >= room) {
      const bool from_small = small.size() > room / 10 || main.size() == 0;
      const uint32_t oldest = (from_small ? small : main).Pop();
      if (int& count = uses[oldest]; count > 0) {
        count = from_small ? 0 : count - 1;
        main.Push(oldest);
        continue;
      }
      uses.erase(oldest);
      if (from_small) ghosts.Push(oldest);
      if (ghosts.size() > room * 9 / 10) ghosts.Pop();
    }
    (ghosts.Remove(key) ? main : small).Push(key);
    uses[key] = 0;
  }
  return misses;
}

}  // namespace hotrapfs::sim
