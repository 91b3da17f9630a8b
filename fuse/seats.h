#pragma once

#include <sched.h>

#include <mutex>

namespace hotrapfs::fuse {

// The cores that this process may use, up to as many as the device's one queue can feed.
unsigned UsableCores();

// Keeps threads on a core each. Left alone, the scheduler gathers those that wait for a disk on the
// core that takes its interrupts, and the other cores idle. Thread-safe.
class Seats {
 public:
  // Binds its thread to a core that no other Seat has, if there is one, for as long as it lives.
  // A thread that was started meanwhile would inherit that.
  class Seat {
   public:
    explicit Seat(Seats& seats);
    ~Seat();
    Seat(const Seat&) = delete;
    Seat& operator=(const Seat&) = delete;

   private:
    static constexpr int kNone = -1;

    Seats& seats_;
    cpu_set_t allowed_{};
    int core_ = kNone;
  };

 private:
  std::mutex mutex_;
  cpu_set_t taken_{};
};

}  // namespace hotrapfs::fuse
