#pragma once

#include <sys/types.h>
#include <unistd.h>

#include <cerrno>
#include <cstdint>
#include <optional>
#include <span>

namespace hotrapfs {

enum class Wait {
  kBrief,  // one small read of the fast disk
  kLong,
};

// Lets a thread that others depend on, such as the one polling for FUSE requests, pass its duty
// on before it sleeps. While an observer exists it hears its own thread's AboutToBlock() calls.
class BlockingObserver {
 public:
  BlockingObserver(const BlockingObserver&) = delete;
  BlockingObserver& operator=(const BlockingObserver&) = delete;

  // May be called many times for one request, and with any lock held.
  virtual void OnAboutToBlock(Wait wait) = 0;
  // May carry out the thread's ReadAt in a way of its own.
  virtual std::optional<ssize_t> OnRead(int /*fd*/, std::span<char> /*out*/, uint64_t /*offset*/) {
    return std::nullopt;
  }

 protected:
  BlockingObserver() { current_ = this; }
  ~BlockingObserver() { current_ = nullptr; }

 private:
  friend void AboutToBlock(Wait wait);
  friend ssize_t ReadAt(int fd, std::span<char> out, uint64_t offset);
  static inline thread_local BlockingObserver* current_ = nullptr;
};

// Call before waiting for a disk or for another thread's work.
inline void AboutToBlock(Wait wait = Wait::kLong) {
  if (BlockingObserver::current_ != nullptr) BlockingObserver::current_->OnAboutToBlock(wait);
}

// Like pread, but it returns minus the errno.
inline ssize_t ReadAt(int fd, std::span<char> out, uint64_t offset) {
  if (BlockingObserver* const observer = BlockingObserver::current_) {
    if (const std::optional<ssize_t> got = observer->OnRead(fd, out, offset)) return *got;
  }
  const ssize_t got = TEMP_FAILURE_RETRY(pread(fd, out.data(), out.size(), offset));
  return got < 0 ? -errno : got;
}

}  // namespace hotrapfs
