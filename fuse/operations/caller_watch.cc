#include "fuse/operations/caller_watch.h"

#include "fuse/protocol/caller_state.h"

namespace hotrapfs::fuse {
namespace {

// A wait that is shorter than this, as a healthy disk's are, never reads /proc.
constexpr std::chrono::milliseconds kLookInterval(50);

}  // namespace

bool CallerWatch::CallerKilled() {
  if (killed_) return true;
  const auto now = std::chrono::steady_clock::now();
  if (!next_look_) next_look_ = now + kLookInterval;
  if (now < *next_look_) return false;
  next_look_ = now + kLookInterval;
  // Requests that the kernel sends in the background are never interrupted. Writing back a page
  // must go on. Reading ahead may fail, since the kernel reads the page again if anyone wants it,
  // and it should, since the page stays locked against rm and truncate.
  // A ring gets no INTERRUPT for a signal that came before the request was delivered.
  const bool may_end = message_.is_read() || (on_ring_ && !message_.is_writeback) ||
                       fuse_req_interrupted(handle_) != 0;
  killed_ = may_end && IsDying(message_.caller);
  return killed_;
}

}  // namespace hotrapfs::fuse
