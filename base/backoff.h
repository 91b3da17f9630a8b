#pragma once

#include <algorithm>
#include <chrono>
#include <string_view>

#include "base/log.h"
#include "base/status.h"
#include "base/worker.h"

namespace hotrapfs {

// Spaces out the attempts of a background job that keeps failing, and its lines in the log.
class Backoff {
 public:
  using Clock = Worker::Clock;

  explicit Backoff(Clock::duration longest) : longest_(longest) {}

  // How long until the next attempt may be made.
  Clock::duration remaining() const { return std::max(retry_ - Clock::now(), Clock::duration()); }
  bool waiting() const { return remaining() > Clock::duration(); }

  void NoteSuccess() {
    delay_ = {};
    retry_ = {};
  }
  Clock::duration NoteFailure(std::string_view job, const Status& status) {
    if (status.code() != ECANCELED)
      log::Error("{} failed, and will be tried again: {}", job, status.message());
    delay_ = std::clamp<Clock::duration>(delay_ * 2, std::chrono::milliseconds(250), longest_);
    retry_ = Clock::now() + delay_;
    return delay_;
  }

 private:
  const Clock::duration longest_;
  Clock::duration delay_{};
  Clock::time_point retry_;
};

}  // namespace hotrapfs
