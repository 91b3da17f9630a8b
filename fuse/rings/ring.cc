#include "fuse/rings/ring.h"

#include <liburing.h>
#include <poll.h>

#include <algorithm>
#include <cstring>
#include <thread>
#include <utility>

namespace hotrapfs::fuse {
namespace {

// FUSE's commands, which the headers of Linux 6.1 do not describe.
constexpr uint32_t kRegister = 1;
constexpr uint32_t kCommitAndFetch = 2;
struct CommandArguments {
  uint64_t flags;
  uint64_t commit_id;
  uint16_t queue;
};

constexpr size_t kCommandBytes = 128;
constexpr unsigned kMostCommands = 32;  // between two submissions

// Besides a signal, only a lack of memory makes a working ring fail.
void PauseAfter(int result) {
  if (result < 0 && result != -EINTR) std::this_thread::sleep_for(std::chrono::milliseconds(1));
}

}  // namespace

Ring::Ring(int device, unsigned queue, std::unique_ptr<io_uring> ring)
    : device_(device), queue_(queue), ring_(std::move(ring)) {}

Ring::~Ring() { io_uring_queue_exit(ring_.get()); }

Result<std::unique_ptr<Ring>> Ring::Create(int device, unsigned queue, unsigned entries) {
  const unsigned completions = entries + 1;  // with that of WakeOn
  io_uring_params parameters{.cq_entries = completions,
                             .flags = IORING_SETUP_SQE128 | IORING_SETUP_CQSIZE |
                                      IORING_SETUP_SUBMIT_ALL | IORING_SETUP_SINGLE_ISSUER |
                                      IORING_SETUP_DEFER_TASKRUN};
  auto ring = std::make_unique<io_uring>();
  const int result =
      io_uring_queue_init_params(std::min(completions, kMostCommands), ring.get(), &parameters);
  if (result < 0) return Status(-result).In("cannot make an io_uring");
  return std::unique_ptr<Ring>(new Ring(device, queue, std::move(ring)));
}

io_uring_sqe& Ring::NextCommand() {
  if (io_uring_sq_space_left(ring_.get()) == 0) Submit();
  io_uring_sqe* const command = io_uring_get_sqe(ring_.get());
  std::memset(static_cast<void*>(command), 0, kCommandBytes);
  return *command;
}

io_uring_sqe& Ring::FuseCommand(uint32_t operation, RingEntry& entry, uint64_t commit_id) {
  io_uring_sqe& command = NextCommand();
  ++entries_with_kernel_;
  command.opcode = IORING_OP_URING_CMD;
  command.fd = device_;
  command.cmd_op = operation;
  io_uring_sqe_set_data(&command, &entry);
  char* const arguments = reinterpret_cast<char*>(&command) + offsetof(io_uring_sqe, cmd);
  std::memcpy(arguments + offsetof(CommandArguments, commit_id), &commit_id, sizeof(commit_id));
  std::memcpy(arguments + offsetof(CommandArguments, queue), &queue_, sizeof(queue_));
  return command;
}

void Ring::Register(RingEntry& entry) {
  io_uring_sqe& command = FuseCommand(kRegister, entry, 0);
  command.addr = reinterpret_cast<uintptr_t>(entry.buffers().data());
  command.len = entry.buffers().size();
}

void Ring::Commit(RingEntry& entry) { FuseCommand(kCommitAndFetch, entry, entry.commit_id()); }

void Ring::WakeOn(int event) { io_uring_prep_poll_add(&NextCommand(), event, POLLIN); }

void Ring::Submit() {
  while (io_uring_sq_ready(ring_.get()) > 0) PauseAfter(io_uring_submit(ring_.get()));
}

void Ring::SubmitAndWait(std::chrono::seconds patience) {
  if (patience == kForever) {
    while (io_uring_cq_ready(ring_.get()) == 0)
      PauseAfter(io_uring_submit_and_wait(ring_.get(), 1));
  } else {
    __kernel_timespec timeout{.tv_sec = patience.count()};
    io_uring_cqe* first = nullptr;
    io_uring_submit_and_wait_timeout(ring_.get(), &first, 1, &timeout, nullptr);
  }
  Submit();  // whatever a failure has left
}

std::optional<Ring::Completion> Ring::NextCompletion() {
  io_uring_cqe* next = nullptr;
  if (io_uring_cq_ready(ring_.get()) == 0 || io_uring_peek_cqe(ring_.get(), &next) != 0) {
    return std::nullopt;
  }
  const Completion completion{io_uring_cqe_get_data(next), next->res};
  io_uring_cqe_seen(ring_.get(), next);
  return completion;
}

Ring::Completions Ring::Await(std::chrono::seconds patience,
                              absl::FunctionRef<void(RingEntry&)> take) {
  Completions found{.woken = std::exchange(woken_during_read_, false)};
  found.woken ? Submit() : SubmitAndWait(patience);
  found.timed_out = !found.woken && io_uring_cq_ready(ring_.get()) == 0;
  while (const std::optional<Completion> completion = NextCompletion()) {
    auto* const entry = static_cast<RingEntry*>(completion->of);
    if (entry == nullptr) {
      found.woken = true;
      continue;
    }
    --entries_with_kernel_;
    if (completion->result < 0) {
      found.error = -completion->result;
    } else {
      entry->Receive();
      take(*entry);
    }
  }
  return found;
}

std::optional<ssize_t> Ring::Read(int fd, std::span<char> out, uint64_t offset) {
  if (entries_with_kernel_ > 0) return std::nullopt;
  io_uring_sqe& command = NextCommand();
  io_uring_prep_read(&command, fd, out.data(), out.size(), offset);
  io_uring_sqe_set_data(&command, this);
  std::optional<int> result;
  while (!result) {
    SubmitAndWait(kForever);
    while (const std::optional<Completion> completion = NextCompletion()) {
      if (completion->of == this) {
        result = completion->result;
      } else {
        woken_during_read_ = true;
      }
    }
  }
  // These say nothing about the file. The kernel could not start a helper thread, for example.
  if (*result == -EAGAIN || *result == -EINTR || *result == -ECANCELED) return std::nullopt;
  return *result;
}

}  // namespace hotrapfs::fuse
