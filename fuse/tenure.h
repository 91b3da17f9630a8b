#pragma once

#include <optional>
#include <utility>

#include "base/blocking.h"
#include "fuse/leadership.h"
#include "fuse/seats.h"

namespace hotrapfs::fuse {

// Holds a thread's term, and gives it up when the thread is about to block.
class Tenure final : public BlockingObserver {
 public:
  using Term = Leadership::Term;

  Tenure(Leadership& leadership, Seats& seats, Term term)
      : leadership_(leadership), seats_(seats), term_(term) {}
  ~Tenure() { Resign(); }

  void OnAboutToBlock(Wait wait) override {
    if (wait == Wait::kLong || leadership_.plan().hand_over_briefly) Resign();
  }

  // Call after each request. Returns whether the thread is to take another.
  bool Renew() {
    if (!leadership_.Holds(term_)) {
      Unseat();
      term_ = leadership_.TryLead();
    } else if (!leadership_.plan().seated) {
      Unseat();
    } else if (!seat_ && ++unbroken_requests_ == kRequestsWorthASeat) {
      seat_.emplace(seats_);
    }
    return term_ != Term::kNone;
  }

 private:
  // Moving to a core costs about as much as two requests.
  static constexpr unsigned kRequestsWorthASeat = 64;

  void Resign() {
    if (term_ != Term::kNone) leadership_.Resign(std::exchange(term_, Term::kNone));
    Unseat();
  }

  void Unseat() {
    seat_.reset();
    unbroken_requests_ = 0;
  }

  Leadership& leadership_;
  Seats& seats_;
  Term term_;
  unsigned unbroken_requests_ = 0;
  std::optional<Seats::Seat> seat_;
};

}  // namespace hotrapfs::fuse
