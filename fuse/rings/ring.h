#pragma once

#include <absl/functional/function_ref.h>

#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>

#include "base/status.h"
#include "fuse/rings/ring_entry.h"

struct io_uring;
struct io_uring_sqe;

namespace hotrapfs::fuse {

// An io_uring that sends commands to one of the kernel's FUSE queues, and reads files between them.
// Only the thread that made it may use it. The kernel touches entries only during its calls.
class Ring {
 public:
  // `entries` is the most that will be with the kernel at a time.
  static Result<std::unique_ptr<Ring>> Create(int device, unsigned queue, unsigned entries);
  ~Ring();
  Ring(const Ring&) = delete;
  Ring& operator=(const Ring&) = delete;

  // These commands take effect by the next Await. Both complete with a request.
  void Register(RingEntry& entry);
  void Commit(RingEntry& entry);
  // Ends one Await, once the eventfd is not zero.
  void WakeOn(int event);

  struct Completions {
    bool timed_out = false;
    bool woken = false;  // by the event of WakeOn
    int error = 0;       // of a command whose entry is now out of use
  };
  static constexpr std::chrono::seconds kForever{0};
  // Waits for at least one completion, and passes on each entry that has been given a request.
  Completions Await(std::chrono::seconds patience, absl::FunctionRef<void(RingEntry&)> take);

  // Reads, and waits for that. Returns the bytes read or minus the errno, or nothing if the caller
  // must use pread: while an entry is with the kernel, its request would wait for this read.
  std::optional<ssize_t> Read(int fd, std::span<char> out, uint64_t offset);

 private:
  struct Completion {
    void* of;  // an entry, this ring for a read, or null for WakeOn
    int result;
  };

  Ring(int device, unsigned queue, std::unique_ptr<io_uring> ring);

  void Submit();
  void SubmitAndWait(std::chrono::seconds patience);
  std::optional<Completion> NextCompletion();
  io_uring_sqe& NextCommand();
  io_uring_sqe& FuseCommand(uint32_t operation, RingEntry& entry, uint64_t commit_id);

  const int device_;
  const uint16_t queue_;
  const std::unique_ptr<io_uring> ring_;
  unsigned entries_with_kernel_ = 0;
  bool woken_during_read_ = false;
};

}  // namespace hotrapfs::fuse
