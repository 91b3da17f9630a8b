#pragma once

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

 protected:
  BlockingObserver() { current_ = this; }
  ~BlockingObserver() { current_ = nullptr; }

 private:
  friend void AboutToBlock(Wait wait);
  static inline thread_local BlockingObserver* current_ = nullptr;
};

// Call before waiting for a disk or for another thread's work.
inline void AboutToBlock(Wait wait = Wait::kLong) {
  if (BlockingObserver::current_ != nullptr) BlockingObserver::current_->OnAboutToBlock(wait);
}

}  // namespace hotrapfs
