#pragma once

#include <cstdint>
#include <utility>

namespace hotrapfs::tiering {

class SpaceLedger;

// Space that has been promised, until this is destroyed. It must not outlive its engine.
class Reservation {
 public:
  enum class Kind {
    kAccepted,      // data that waits in memory: both tiers will have room for it
    kImminent,      // a file that is being written: the fast tier has room for it now
    kPreallocated,  // room that is about to be preallocated on the slow disk: see
                    // Engine::SetPreallocated
  };

  Reservation() = default;
  Reservation(Reservation&& other) noexcept
      : ledger_(other.ledger_), kind_(other.kind_), bytes_(std::exchange(other.bytes_, 0)) {}
  Reservation& operator=(Reservation other) noexcept {
    std::swap(ledger_, other.ledger_);
    std::swap(kind_, other.kind_);
    std::swap(bytes_, other.bytes_);
    return *this;
  }
  ~Reservation() { Release(bytes_); }

  uint64_t bytes() const { return bytes_; }
  // Takes over another reservation of the same kind.
  void Absorb(Reservation other);
  // Gives back up to `bytes`.
  void Release(uint64_t bytes);

 private:
  friend class SpaceLedger;
  Reservation(SpaceLedger* ledger, Kind kind, uint64_t bytes)
      : ledger_(ledger), kind_(kind), bytes_(bytes) {}

  SpaceLedger* ledger_ = nullptr;
  Kind kind_ = Kind::kAccepted;
  uint64_t bytes_ = 0;
};

}  // namespace hotrapfs::tiering
