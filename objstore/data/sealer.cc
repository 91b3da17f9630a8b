#include "objstore/data/sealer.h"

#include <absl/container/flat_hash_set.h>

#include <utility>

#include "base/blocking.h"
#include "base/killable.h"
#include "base/log.h"
#include "base/text.h"

namespace hotrapfs::objstore {
namespace {

// Written data must be durable within 5 s. That leaves 2 s for the seal itself, and 1 s until the
// engine syncs its log.
constexpr auto kMaxDirtyAge = std::chrono::seconds(2);
// A pass conflicts only when another thread deletes or seals the very same data meanwhile.
constexpr int kMaxSealPasses = 100;

}  // namespace

void Sealer::Start() {
  worker_.Start("sealer", [this] { return Step(); });
}

void Sealer::SetDeadline(Instant written) {
  const Instant due = written + kMaxDirtyAge;
  Instant current = deadline_;
  while (due < current && !deadline_.compare_exchange_weak(current, due)) continue;
  worker_.Wake(due - clock_.Now());
}

void Sealer::NoteWrite() {
  if (deadline_.load() == kNever) SetDeadline(clock_.Now());
  if (context_.budget.needs_seal()) worker_.Wake();
}

Worker::Delay Sealer::Step() {
  const Instant now = clock_.Now();
  if (backoff_.waiting()) return backoff_.remaining();
  if (const Instant due = deadline_; now < due && !context_.budget.needs_seal()) {
    return due == kNever ? Worker::kUntilWoken : Worker::Delay(due - now);
  }

  deadline_ = kNever;
  const Status status = SealInBackground();
  context_.budget.SetSealStatus(status);
  if (!status.ok()) {
    deadline_ = now;
    return backoff_.NoteFailure(
        fmt::format("storing {} of written data", FormatBytes(context_.dirty.bytes())), status);
  }
  backoff_.NoteSuccess();
  if (context_.dirty.bytes() == 0) return Worker::kUntilWoken;
  SetDeadline(now);
  return Worker::kAtOnce;
}

Status Sealer::SealInBackground() {
  const MutexLock lock(many_files_mutex_);
  const LeaseRequest request{.hold_back_tail = true, .preemptible = true};
  Unsealable unsealable;
  ASSIGN_OR_RETURN(FileList conflicted, SealOnce(context_.dirty.List(), request, unsealable));
  RETURN_IF_ERROR(SealCompletely(std::move(conflicted), unsealable));
  if (!std::exchange(damage_logged_, unsealable.bytes > 0) && unsealable.bytes > 0) {
    log::Error("cannot store what was written to a damaged file: {}", unsealable.cause.message());
  }
  // Other writers need hear of it only once it crowds them out.
  return unsealable.bytes < context_.budget.merge_bytes() ? Status() : unsealable.cause;
}

Status Sealer::Seal(InodeId id) {
  const DirtySummary dirty = context_.dirty.Summarize(id);
  if (dirty.bytes == 0) return {};
  return SealOrFail({{.id = id, .end = dirty.end}});
}

Status Sealer::SealAll() {
  if (context_.dirty.bytes() == 0) return {};
  AboutToBlock();
  RETURN_IF_ERROR(LockKillably(many_files_mutex_));
  many_files_mutex_.AssertHeld();
  const MutexLock lock(many_files_mutex_, std::adopt_lock);
  return SealOrFail(context_.dirty.List());
}

Status Sealer::SealOrFail(FileList files) {
  Unsealable unsealable;
  RETURN_IF_ERROR(SealCompletely(std::move(files), unsealable));
  return unsealable.cause;
}

Status Sealer::SealCompletely(FileList files, Unsealable& unsealable) {
  for (int pass = 0; !files.empty(); ++pass) {
    if (pass == kMaxSealPasses) return Status(EIO, "other changes keep undoing a seal");
    ASSIGN_OR_RETURN(files, SealOnce(files, {}, unsealable));
  }
  return {};
}

Result<Sealer::FileList> Sealer::SealOnce(const FileList& files, LeaseRequest request,
                                          Unsealable& unsealable) {
  absl::flat_hash_set<InodeId> conflicted;
  for (size_t next = 0; next < files.size();) {
    SealBatch batch(context_);
    while (next < files.size() && !batch.full()) {
      const DirtyFiles::Listed& file = files[next];
      // Going on after a conflicted part would store the end of a file before its start.
      std::optional<uint64_t> reached;
      if (!conflicted.contains(file.id)) {
        ASSIGN_OR_RETURN(reached, batch.Add(file.id, request));
      }
      if (reached && *reached < file.end && batch.full()) {
        request.first = *reached;
      } else {
        request.first = 0;
        ++next;
      }
    }
    ASSIGN_OR_RETURN(const std::vector<InodeId> ids, batch.Commit(unsealable));
    conflicted.insert(ids.begin(), ids.end());
  }
  FileList again;
  for (const DirtyFiles::Listed& file : files) {
    if (conflicted.contains(file.id)) again.push_back(file);
  }
  return again;
}

}  // namespace hotrapfs::objstore
