#pragma once

#include <algorithm>
#include <chrono>
#include <string_view>

#include "base/clock.h"
#include "base/log.h"
#include "base/status.h"

namespace hotrapfs {

// Spaces out the attempts of a background job that keeps failing, and its lines in the log.
class Backoff {
 public:
  Backoff(Duration longest, const Clock& clock) : clock_(clock), longest_(longest) {}

  // How long until the next attempt may be made.
  Duration remaining() const { return std::max(retry_ - clock_.Now(), Duration()); }
  bool waiting() const { return remaining() > Duration(); }

  void NoteSuccess() {
    delay_ = {};
    retry_ = {};
  }
  Duration NoteFailure(std::string_view job, const Status& status) {
    if (status.code() != ECANCELED)
      log::Error("{} failed, and will be tried again: {}", job, status.message());
    delay_ = std::clamp<Duration>(delay_ * 2, std::chrono::milliseconds(250), longest_);
    retry_ = clock_.Now() + delay_;
    return delay_;
  }

 private:
  const Clock& clock_;
  const Duration longest_;
  Duration delay_{};
  Instant retry_;
};

}  // namespace hotrapfs
