#pragma once

#include <poll.h>
#include <sys/syscall.h>

#include <cerrno>
#include <chrono>

#include "base/unique_fd.h"

namespace hotrapfs::mount {

// A pidfd. Unlike a pid, it never comes to mean another process.
class ProcessHandle {
 public:
  explicit ProcessHandle(pid_t pid) : fd_(static_cast<int>(syscall(SYS_pidfd_open, pid, 0))) {}

  // False if the process could not be found.
  bool valid() const { return fd_.valid(); }

  // Whether it has ended, and let go of all its files, within `wait`.
  bool Exited(std::chrono::milliseconds wait = {}) const {
    pollfd event{fd_.get(), POLLIN, 0};
    return TEMP_FAILURE_RETRY(poll(&event, 1, static_cast<int>(wait.count()))) == 1;
  }

 private:
  UniqueFd fd_;
};

}  // namespace hotrapfs::mount
