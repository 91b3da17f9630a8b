#include "fuse/rings/ring_server.h"

#include <unistd.h>

#include <fstream>
#include <string>

#include "fuse/loop/request_loop.h"

namespace hotrapfs::fuse {
namespace {

// A virtual machine may list hundreds of cores that could be plugged in, and never are.
constexpr unsigned kEntriesOfAbsentCore = 32;

// The kernel has a queue for each possible core, and uses none until all are registered. glibc's
// count falls back on guesses, and one that is too low would hang the mount.
Result<unsigned> PossibleCores() {
  std::ifstream file("/sys/devices/system/cpu/possible");
  std::string cores;
  std::getline(file, cores);
  const auto count = static_cast<unsigned>(sysconf(_SC_NPROCESSORS_CONF));
  if (cores != (count == 1 ? "0" : fmt::format("0-{}", count - 1))) {
    return Status(ENOENT, "/sys does not say how many queues io_uring needs");
  }
  return count;
}

bool IsPresent(unsigned core) {
  return access(fmt::format("/sys/devices/system/cpu/cpu{}", core).c_str(), F_OK) == 0;
}

}  // namespace

Result<std::unique_ptr<RingServer>> RingServer::Create(RingContext context) {
  ASSIGN_OR_RETURN(const unsigned cores, PossibleCores());
  std::unique_ptr<RingServer> self(new RingServer(std::move(context)));
  for (unsigned core = 0; core < cores; ++core) {
    // One caller can cause all the reads that may be in flight, so every core needs the full
    // number. Entries that are added later would not take the requests that already wait. One that
    // is never used takes no memory but the kernel's few hundred bytes.
    const unsigned entries = IsPresent(core) ? kMaxThreads : kEntriesOfAbsentCore;
    ASSIGN_OR_RETURN(auto queue, RingQueue::Create(self->context_, core, entries));
    self->queues_.push_back(std::move(queue));
  }
  return self;
}

RingServer::~RingServer() {
  for (const std::unique_ptr<RingQueue>& queue : queues_) queue->Stop();
}

Status RingServer::Register() {
  for (const std::unique_ptr<RingQueue>& queue : queues_) RETURN_IF_ERROR(queue->Register());
  return {};
}

}  // namespace hotrapfs::fuse
