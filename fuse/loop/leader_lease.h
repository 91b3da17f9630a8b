#pragma once

#include <optional>
#include <utility>

#include "base/blocking.h"
#include "fuse/loop/cpu_pinning.h"
#include "fuse/loop/leadership.h"

namespace hotrapfs::fuse {

// One thread's time as a leader. It resigns when the thread is about to block, and pins the thread
// to a core while the plan asks for that.
class LeaderLease final : public BlockingObserver {
 public:
  using Term = Leadership::Term;

  LeaderLease(Leadership& leadership, CpuPinning& pinning, Term term)
      : leadership_(leadership), pinning_(pinning), term_(term) {}
  ~LeaderLease() { Resign(); }

  void OnAboutToBlock(Wait wait) override {
    if (wait == Wait::kLong || leadership_.plan().hand_over_brief_waits) Resign();
  }

  // Call after each request. Returns whether the thread still leads, and so reads the next one.
  bool Renew() {
    if (!leadership_.Holds(term_)) {
      Unpin();
      term_ = leadership_.TryLead();
    } else if (!leadership_.plan().pinned) {
      Unpin();
    } else if (!pin_ && ++unbroken_requests_ == kRequestsBeforePinning) {
      pin_.emplace(pinning_);
    }
    return term_ != Term::kNone;
  }

 private:
  // Pinning costs about as much as two requests, so it is done only for a leader that lasts.
  static constexpr unsigned kRequestsBeforePinning = 64;

  void Resign() {
    if (term_ != Term::kNone) leadership_.Resign(std::exchange(term_, Term::kNone));
    Unpin();
  }

  void Unpin() {
    pin_.reset();
    unbroken_requests_ = 0;
  }

  Leadership& leadership_;
  CpuPinning& pinning_;
  Term term_;
  unsigned unbroken_requests_ = 0;
  std::optional<CpuPinning::Pin> pin_;
};

}  // namespace hotrapfs::fuse
