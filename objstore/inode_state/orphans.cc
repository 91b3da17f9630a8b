#include "objstore/inode_state/orphans.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "base/blocking.h"
#include "base/killable.h"
#include "base/log.h"
#include "objstore/rows/file_ranges.h"

namespace hotrapfs::objstore {
namespace {

// Freeing needs the Edit, and would slow down a run of deletes. So it waits for a pause in them,
// but not for so long that the space stays taken.
constexpr auto kPauseInDeletes = std::chrono::milliseconds(100);
constexpr auto kLongestOrphanWait = std::chrono::seconds(5);

}  // namespace

void Orphans::Start() {
  worker_.Start("orphans", [this] { return Step(); });
}

void Orphans::Enqueue(InodeId id) {
  dirty_.Discard(id);
  const MutexLock lock(mutex_);
  last_queued_ = clock_.Now();
  if (queued_.empty()) {
    first_queued_ = last_queued_;
    worker_.Wake(kPauseInDeletes);
  }
  queued_.Add(Number(id));
}

Status Orphans::EnqueueAll() {
  ASSIGN_OR_RETURN(const IdSet listed, rows_.GetOrphans());
  listed.ForEach([this](uint64_t id) { Enqueue(InodeId{id}); });
  return {};
}

Instant Orphans::Due() {
  const MutexLock lock(mutex_);
  return std::min(last_queued_ + kPauseInDeletes, first_queued_ + kLongestOrphanWait);
}

Worker::Delay Orphans::Step() {
  if (const auto wait = Due() - clock_.Now(); wait > Worker::kAtOnce) return wait;
  const Result<bool> freed = FreeQueued();
  if (freed.ok()) {
    backoff_.NoteSuccess();
    return Worker::kUntilWoken;
  }
  return backoff_.NoteFailure("freeing deleted files", freed.status());
}

Result<bool> Orphans::FreeQueued() {
  AboutToBlock();
  RETURN_IF_ERROR(LockKillably(freeing_mutex_));
  freeing_mutex_.AssertHeld();
  const MutexLock freeing(freeing_mutex_, std::adopt_lock);
  MutexLock lock(mutex_);
  const std::vector<uint64_t> ids = std::exchange(queued_, {}).ToVector();
  lock.Unlock();

  bool singly = false;
  for (std::span<const uint64_t> rest = ids; !rest.empty();) {
    const Result<size_t> freed = FreeSome(singly ? rest.first(1) : rest);
    if (freed.ok()) {
      rest = rest.subspan(*freed);
    } else if (freed.code() != EBADMSG) {
      lock.Lock();
      for (const uint64_t id : rest) queued_.Add(id);
      worker_.Wake(kLongestRetryDelay);
      return freed.status();
    } else if (std::exchange(singly, true)) {  // A damaged file must not keep the others.
      log::Error("cannot free inode {}: {}", rest.front(), freed.status().message());
      rest = rest.subspan(1);
    }
  }
  return !ids.empty();
}

Result<size_t> Orphans::FreeSome(std::span<const uint64_t> ids) {
  ASSIGN_OR_RETURN(Edit edit, Edit::Begin(rows_, tiering::Intent::kKeep));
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
