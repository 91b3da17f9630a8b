#include "objstore/data/sealer.h"

#include <absl/container/flat_hash_set.h>

#include <utility>

#include "base/blocking.h"
#include "base/log.h"
#include "base/text.h"

namespace hotrapfs::objstore {
namespace {

// With the time to seal and the engine's second until it syncs, this keeps the promise of 5 s.
constexpr auto kMaxDirtyAge = std::chrono::seconds(2);
// A pass is hindered only when another thread deletes or seals the very same data meanwhile.
constexpr int kMaxSealPasses = 100;

}  // namespace

void Sealer::Start() {
  worker_.Start("sealer", [this] { return Step(); });
}

void Sealer::SetDeadline(Clock::time_point written) {
  const Clock::time_point due = written + kMaxDirtyAge;
  Clock::time_point current = deadline_;
  while (due < current && !deadline_.compare_exchange_weak(current, due)) continue;
  worker_.Wake(due - Clock::now());
}

void Sealer::NoteWrite() {
  if (deadline_.load() == kNever) SetDeadline(Clock::now());
  if (context_.budget.pressing()) worker_.Wake();
}

Worker::Delay Sealer::Step() {
  const Clock::time_point now = Clock::now();
  if (backoff_.waiting()) return backoff_.remaining();
  if (const Clock::time_point due = deadline_; now < due && !context_.budget.pressing()) {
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
  const std::lock_guard lock(many_files_mutex_);
  const ClaimRequest request{.hold_back_tail = true, .yielding = true};
  Unsealable unsealable;
  ASSIGN_OR_RETURN(FileList hindered, SealOnce(context_.dirty.List(), request, unsealable));
  RETURN_IF_ERROR(SealCompletely(std::move(hindered), unsealable));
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
  const std::lock_guard lock(many_files_mutex_);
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

Result<Sealer::FileList> Sealer::SealOnce(const FileList& files, ClaimRequest request,
                                          Unsealable& unsealable) {
  absl::flat_hash_set<InodeId> hindered;
  for (size_t next = 0; next < files.size();) {
    SealBatch batch(context_);
    while (next < files.size() && !batch.full()) {
      const DirtyFiles::Listed& file = files[next];
      // Going on after a hindered part would store the end of a file before its start.
      const auto reached = hindered.contains(file.id) ? std::nullopt : batch.Add(file.id, request);
      if (reached && *reached < file.end && batch.full()) {
        request.first = *reached;
      } else {
        request.first = 0;
        ++next;
      }
    }
    ASSIGN_OR_RETURN(const std::vector<InodeId> ids, batch.Commit(unsealable));
    hindered.insert(ids.begin(), ids.end());
  }
  FileList again;
  for (const DirtyFiles::Listed& file : files) {
    if (hindered.contains(file.id)) again.push_back(file);
  }
  return again;
}

}  // namespace hotrapfs::objstore
