#include "fuse/protocol/slow_readers.h"

#include <algorithm>

#include "fuse/protocol/caller_state.h"

namespace hotrapfs::fuse {
namespace {

// Of each kind. A full list loses the half with the fewest reads, the older first.
constexpr size_t kMaxReadersKept = 2048;
// A sweep is served thousands of reads a second, too many to look in /proc for each.
constexpr std::chrono::milliseconds kProcessRecheck(100);

const Process& ProcessOfCached(Caller caller, Instant now) {
  thread_local Caller known = Caller::kUnknown;
  thread_local Instant known_at;
  thread_local Process process;
  if (caller != known || now - known_at > kProcessRecheck) {
    process = ProcessOf(caller);
    known = caller;
    known_at = now;
  }
  return process;
}

// Those that are still remembered, with the most reads first.
template <typename Entries>
auto Busiest(const Entries& entries, size_t count, Instant now) {
  std::vector<typename Entries::const_iterator> sorted;
  for (auto entry = entries.begin(); entry != entries.end(); ++entry) {
    if (now - entry->second.last < SlowReaders::kMemory) sorted.push_back(entry);
  }
  std::sort(sorted.begin(), sorted.end(), [](const auto& a, const auto& b) {
    return std::pair(a->second.use.reads, a->second.last) >
           std::pair(b->second.use.reads, b->second.last);
  });
  sorted.resize(std::min(sorted.size(), count));
  return sorted;
}

template <typename Entries>
void CountRead(Entries& entries, const typename Entries::key_type& key, SlowReaders::Use read,
               Instant now) {
  if (entries.size() >= kMaxReadersKept) {
    Entries kept;
    for (const auto& entry : Busiest(entries, kMaxReadersKept / 2, now)) kept.insert(*entry);
    entries = std::move(kept);
  }
  auto& entry = entries[key];
  if (now - entry.last < SlowReaders::kMemory) {
    read.reads += entry.use.reads;
    read.bytes += entry.use.bytes;
  }
  entry = {std::move(read), now};
}

template <typename Entries>
std::vector<SlowReaders::Use> ListUses(const Entries& entries, size_t count, Instant now) {
  std::vector<SlowReaders::Use> uses;
  for (const auto& entry : Busiest(entries, count, now)) {
    uses.emplace_back(entry->second.use).idle = now - entry->second.last;
  }
  return uses;
}

}  // namespace

void SlowReaders::Note(uint64_t inode, Caller caller, uint64_t bytes) {
  const Instant now = clock_.Now();
  const Process& process = ProcessOfCached(caller, now);
  const Use read{
      .reads = 1, .bytes = bytes, .program = process.name, .pid = process.pid, .inode = inode};
  const MutexLock lock(mutex_);
  CountRead(files_, inode, read, now);
  CountRead(programs_, process.name, read, now);
}

SlowReaders::Report SlowReaders::Top(size_t count) const {
  const MutexLock lock(mutex_);
  const Instant now = clock_.Now();
  return {ListUses(files_, count, now), ListUses(programs_, count, now)};
}

}  // namespace hotrapfs::fuse
