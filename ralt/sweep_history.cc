#include "ralt/sweep_history.h"

#include <algorithm>
#include <chrono>
#include <utility>

namespace hotrapfs::ralt {
namespace {

// A pause ends a pass. A backup may stall for longer, and its pieces must not count as passes.
constexpr std::chrono::seconds kPassPause(20);
constexpr std::chrono::minutes kBackupPause(5);
// So does starting over. Fewer rereads in a row may be files with equal contents, or other readers.
constexpr uint64_t kRereadsOfNextPass = 32;

// The reads that it can take to tell a sweep, and how long they take on a hard disk.
constexpr size_t kLeadInReads = 256;
constexpr std::chrono::seconds kLeadInTime(2);

// Beyond this many, the two oldest passes become one.
constexpr size_t kMaxPasses = 64;
// Or nightly backups would keep hot a set that nothing else reads any more. A weekly job fits in.
constexpr uint64_t kMaxBackupsSince = 16;

}  // namespace

SweepHistory::SweepHistory(Passes passes) : passes_(std::move(passes)) {
  for (const Pass& pass : passes_) {
    swept_ |= pass.keys;
    again_ |= pass.again;
  }
}

void SweepHistory::NoteRead(uint64_t key, uint32_t size_bytes, Instant now) {
  if (lead_in_.size() == kLeadInReads) lead_in_.pop_front();
  lead_in_.push_back({key, size_bytes, now});
}

std::vector<uint64_t> SweepHistory::NoteSwept(uint64_t key, uint32_t size_bytes, Instant now) {
  std::vector<uint64_t> lead_in;
  if (current_count_ == 0) {
    for (const Read& read : lead_in_) {
      if (now - read.time > kLeadInTime) continue;
      Add(read.key, read.size_bytes);
      lead_in.push_back(read.key);
    }
  }
  lead_in_.clear();
  last_swept_ = now;
  if (!current_.keys.Contains(key)) {
    rereads_.clear();
    Add(key, size_bytes);
    return lead_in;
  }
  if (rereads_.empty() || rereads_.back().key != key) rereads_.push_back({key, size_bytes, now});
  if (rereads_.size() > std::min(kRereadsOfNextPass, current_count_ / 2)) {
    const std::vector<Read> first_reads = std::move(rereads_);
    EndPass();
    for (const Read& read : first_reads) Add(read.key, read.size_bytes);
  }
  return lead_in;
}

void SweepHistory::Add(uint64_t key, uint32_t size_bytes) {
  if (current_.keys.Contains(key)) return;
  current_.keys.Add(key);
  current_.bytes += size_bytes;
  ++current_count_;
}

bool SweepHistory::Sweeping(Instant now) const {
  return current_count_ > 0 && now - last_swept_ <= kLeadInTime;
}

std::optional<Instant> SweepHistory::pass_ends_at() const {
  if (current_count_ == 0) return std::nullopt;
  return last_swept_ + (InBackup() ? kBackupPause : kPassPause);
}

void SweepHistory::EndPass() {
  const bool backup = InBackup();
  Pass pass = std::exchange(current_, {});
  rereads_.clear();
  if (std::exchange(current_count_, 0) == 0 || (backup && passes_.empty())) return;
  if (backup) {
    for (Pass& older : passes_) ++older.backups_since;
  } else {
    pass.keys.Shrink();
    pass.again = pass.keys & swept_;
    RemoveFromPasses(pass.again);
    swept_ |= pass.keys;
    again_ |= pass.again;
    passes_.push_back(std::move(pass));
  }
  Trim();
  ++version_;
}

void SweepHistory::Trim() {
  uint64_t bytes = 0;
  for (const Pass& pass : passes_) bytes += pass.bytes;
  while (!passes_.empty() &&
         (bytes > capacity_bytes_ || passes_.front().backups_since > kMaxBackupsSince)) {
    bytes -= passes_.front().bytes;
    swept_ -= passes_.front().keys;
    again_ -= passes_.front().keys;
    passes_.pop_front();
  }
  for (; passes_.size() > kMaxPasses; passes_.pop_front()) {
    passes_[1].keys |= passes_[0].keys;
    passes_[1].again |= passes_[0].again;
    passes_[1].bytes += passes_[0].bytes;
  }
}

// Each key of a pass is taken to have the mean size.
void SweepHistory::RemoveFromPasses(const IdSet& keys) {
  for (Pass& pass : passes_) {
    const uint64_t common = pass.keys.CountCommon(keys);
    if (common == 0) continue;
    pass.bytes -= pass.bytes / pass.keys.size() * common;
    pass.keys -= keys;
    pass.again -= keys;
  }
  std::erase_if(passes_, [](const Pass& pass) { return pass.keys.empty(); });
}

int SweepHistory::PassesOf(uint64_t key) const {
  const int ended = again_.Contains(key) ? 2 : swept_.Contains(key) ? 1 : 0;
  return std::min(kOftenPasses, ended + (!InBackup() && current_.keys.Contains(key) ? 1 : 0));
}

void SweepHistory::Credit(uint64_t key, uint32_t size_bytes, int passes) {
  if (passes == 0 || swept_.Contains(key)) return;
  if (passes_.empty()) passes_.emplace_back();
  Pass& latest = passes_.back();
  latest.keys.Add(key);
  latest.bytes += size_bytes;
  swept_.Add(key);
  if (passes >= kOftenPasses) {
    latest.again.Add(key);
    again_.Add(key);
  }
  ++version_;
}

void SweepHistory::Forget(const IdSet& keys) {
  if (const uint64_t common = current_.keys.CountCommon(keys); common > 0 && !InBackup()) {
    current_.bytes -= current_.bytes / current_count_ * common;
    current_count_ -= common;
    current_.keys -= keys;
    if (current_count_ == 0) current_ = {};
  }
  if (swept_.CountCommon(keys) == 0) return;
  RemoveFromPasses(keys);
  swept_ -= keys;
  again_ -= keys;
  ++version_;
}

}  // namespace hotrapfs::ralt
