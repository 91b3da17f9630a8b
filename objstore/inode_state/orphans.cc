#include "objstore/inode_state/orphans.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "base/blocking.h"
#include "base/log.h"
#include "objstore/rows/file_ranges.h"

namespace hotrapfs::objstore {
namespace {

// Freeing takes turns with the deletes themselves, so it waits for them to pause, though not long.
constexpr auto kPauseInDeletes = std::chrono::milliseconds(100);
constexpr auto kLongestOrphanWait = std::chrono::seconds(5);

}  // namespace

void Orphans::Start() {
  worker_.Start("orphans", [this] { return Step(); });
}

void Orphans::Abandon(InodeId id) {
  dirty_.Discard(id);
  const std::lock_guard lock(mutex_);
  last_abandoned_ = Worker::Clock::now();
  if (abandoned_.empty()) {
    first_abandoned_ = last_abandoned_;
    worker_.Wake(kPauseInDeletes);
  }
  abandoned_.Add(Number(id));
}

Status Orphans::AbandonAll() {
  ASSIGN_OR_RETURN(const IdSet listed, database_.GetOrphans());
  listed.ForEach([this](uint64_t id) { Abandon(InodeId{id}); });
  return {};
}

Worker::Clock::time_point Orphans::Due() {
  const std::lock_guard lock(mutex_);
  return std::min(last_abandoned_ + kPauseInDeletes, first_abandoned_ + kLongestOrphanWait);
}

Worker::Delay Orphans::Step() {
  if (const auto wait = Due() - Worker::Clock::now(); wait > Worker::kAtOnce) return wait;
  const Result<bool> drained = Drain();
  if (drained.ok()) {
    backoff_.NoteSuccess();
    return Worker::kUntilWoken;
  }
  return backoff_.NoteFailure("freeing deleted files", drained.status());
}

Result<bool> Orphans::Drain() {
  AboutToBlock();
  const std::lock_guard draining(drain_mutex_);
  std::unique_lock lock(mutex_);
  const std::vector<uint64_t> ids = std::exchange(abandoned_, {}).ToVector();
  lock.unlock();

  bool singly = false;
  for (std::span<const uint64_t> rest = ids; !rest.empty();) {
    const Result<size_t> freed = FreeSome(singly ? rest.first(1) : rest);
    if (freed.ok()) {
      rest = rest.subspan(*freed);
    } else if (freed.code() != EBADMSG) {
      lock.lock();
      for (const uint64_t id : rest) abandoned_.Add(id);
      worker_.Wake(std::chrono::seconds(5));
      return freed.status();
    } else if (std::exchange(singly, true)) {  // A damaged file must not keep the others.
      log::Error("cannot free inode {}: {}", rest.front(), freed.status().message());
      rest = rest.subspan(1);
    }
  }
  return !ids.empty();
}

Result<size_t> Orphans::FreeSome(std::span<const uint64_t> ids) {
  ASSIGN_OR_RETURN(Edit edit, Edit::Begin(database_, tiering::Intent::kKeep));
  size_t freed = 0;
  for (; freed < ids.size() && !edit.full(); ++freed) {
    ASSIGN_OR_RETURN(const bool done, FreeStep(edit, InodeId{ids[freed]}));
    if (!done) break;
  }
  RETURN_IF_ERROR(edit.Commit());
  return freed;
}

Result<bool> Orphans::FreeStep(Edit& edit, InodeId id) {
  const Result<Inode*> found = edit.Change(id);
  if (!found.ok() && found.code() != ENOENT) return found.status();
  if (!found.ok() || !(*found)->unlinked()) {
    edit.SetOrphan(id, false);
    return true;
  }
  Inode& inode = **found;
  if (inode.is_file()) {
    ASSIGN_OR_RETURN(const bool emptied, ResizeStep(edit, inode, 0));
    if (!emptied) return false;
  }
  RETURN_IF_ERROR(edit.Remove(inode));
  return true;
}

}  // namespace hotrapfs::objstore
