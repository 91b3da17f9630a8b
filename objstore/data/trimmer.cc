#include "objstore/data/trimmer.h"

#include <map>
#include <optional>
#include <utility>

#include "base/blocking.h"
#include "base/killable.h"
#include "base/log.h"
#include "objstore/data/object_writer.h"
#include "objstore/rows/format.h"

namespace hotrapfs::objstore {
namespace {

// The bounds of one step: 8 MiB to read, and an Edit that others hardly notice.
constexpr size_t kObjectsPerTrim = 64;
constexpr size_t kChunksPerTrim = 256;
constexpr size_t kQueueRowsPerTrim = 4096;
// Leaves the slow disk to readers in between.
constexpr std::chrono::milliseconds kPauseBetweenTrims(50);
// Often enough not to miss a time when the slow disk is awake.
constexpr Duration kTrimPollTime = ShareVerifier::kAwakeTime / 2;
// So much dead data makes even the largest slow table worth rewriting.
constexpr uint64_t kTrimmedToMakeRoom = 64 * kMiB;

// Damaged rows are for a check to mend. They must not block the queue.
Result<std::optional<TrimPlan>> PlanUnlessDamaged(const RowStore& rows, ObjectId id) {
  Result<std::optional<TrimPlan>> plan = TrimPlan::For(rows, id);
  if (plan.code() == EBADMSG) return std::nullopt;
  return plan;
}

}  // namespace

// One object of a step. Without a plan, it only leaves the queue.
struct Trimmer::Job {
  ObjectId id{};
  std::optional<TrimPlan> plan;
  std::string bytes;  // of the new object; empty if the old one is damaged
  ObjectWriter::Handle content = 0;
};

Trimmer::Trimmer(RowStore& rows, ShareVerifier& verifier) : rows_(rows), verifier_(verifier) {
  rows_.OnTrimQueued([this] { worker_.Wake(kSettleTime); });
}

void Trimmer::Start() {
  worker_.Start("trimmer", [this] { return Step(); });
}

Worker::Delay Trimmer::Step() {
  if (backoff_.waiting()) return backoff_.remaining();
  const auto unused_for = rows_.clock().WallNow() - rows_.engine().stats().slow.last_used;
  if (unused_for >= ShareVerifier::kAwakeTime) return kTrimPollTime;
  if (const Status status = Advance(background_); !status.ok()) {
    return backoff_.NoteFailure("trimming partly dead objects", status);
  }
  backoff_.NoteSuccess();
  if (!background_.done) return kPauseBetweenTrims;
  // Only a pass that meets nothing shows that the queue is empty.
  const bool again = std::exchange(background_, {kSettleTime}).met_any;
  return again ? Worker::Delay(kTrimPollTime) : Worker::kUntilWoken;
}

bool Trimmer::MakeRoom() { return TrimNow(kTrimmedToMakeRoom); }

bool Trimmer::TrimNow(uint64_t enough_bytes) {
  Pass pass;
  Status status;
  while (status.ok() && !pass.done && pass.trimmed_bytes < enough_bytes) status = Advance(pass);
  if (!status.ok() && status.code() != ENOSPC && status.code() != EINTR) {
    log::Warning("cannot trim partly dead objects: {}", status.message());
  }
  return pass.trimmed_bytes > 0;
}

Result<std::vector<ObjectId>> Trimmer::NextQueued(Pass& pass) const {
  const Timestamp now = Timestamp::Now(rows_.clock());
  const int64_t settle_seconds = pass.settle_time / std::chrono::seconds(1);
  std::vector<ObjectId> ids;
  size_t seen = 0;
  pass.done = true;
  const auto note = [&](std::string_view key, std::string_view value) {
    const std::optional<format::Key> fields = format::DecodeKey(key);
    if (!fields) return true;
    // A time that lies ahead was noted by a wrong clock.
    const int64_t changed = format::DecodeTrim(value).value_or(Timestamp()).seconds;
    if (changed <= now.seconds - settle_seconds || changed > now.seconds) {
      ids.push_back(ObjectId{fields->owner});
    }
    pass.met_any = true;
    pass.next_object = fields->owner + 1;
    pass.done = ids.size() < kObjectsPerTrim && ++seen < kQueueRowsPerTrim;
    return pass.done;
  };
  RETURN_IF_ERROR(rows_.access().Scan(format::TrimKey(ObjectId{pass.next_object}),
                                      format::LimitKey(format::Kind::kTrim), note));
  return ids;
}

Status Trimmer::Advance(Pass& pass) {
  AboutToBlock();
  RETURN_IF_ERROR(LockKillably(step_mutex_));
  step_mutex_.AssertHeld();
  const MutexLock lock(step_mutex_, std::adopt_lock);
  Pass after = pass;
  ASSIGN_OR_RETURN(const std::vector<ObjectId> ids, NextQueued(after));

  std::vector<Job> jobs;
  uint64_t bytes = 0;
  size_t chunks = 0;
  for (const ObjectId id : ids) {
    // With the object that crosses the line, it is still less than a full store grants.
    if (bytes >= rows_.engine().bulk_bytes() / 4 || chunks >= kChunksPerTrim) {
      after.next_object = Number(id);
      after.done = false;
      break;
    }
    Job& job = jobs.emplace_back(Job{id});
    ASSIGN_OR_RETURN(job.plan, PlanUnlessDamaged(rows_, id));
    if (!job.plan) continue;
    bytes += job.plan->live_bytes();
    chunks += job.plan->users.size();
  }
  if (!jobs.empty()) {
    tiering::Reservation room;
    if (bytes > 0) {
      ASSIGN_OR_RETURN(room, rows_.engine().ReserveToShrink(bytes));
    }
    for (Job& job : jobs) RETURN_IF_ERROR(ReadLiveBytes(job));
    RETURN_IF_ERROR(Commit(jobs, after));
  }
  pass = after;
  return {};
}

Status Trimmer::ReadLiveBytes(Job& job) const {
  if (!job.plan) return {};
  std::string old_bytes(job.plan->size_bytes, '\0');
  Status read = rows_.engine().Read(job.id, 0, old_bytes, tiering::ReadKind::kBulk);
  if (read.code() == ENOENT || read.code() == EBADMSG || read.code() == ERANGE) return {};
  // The new object gets a fingerprint of its own, which must not vouch for wrong bytes.
  if (read.ok() && Sha256(old_bytes) == job.plan->digest) job.bytes = job.plan->Pack(old_bytes);
  return read;
}

Status Trimmer::Commit(std::vector<Job>& jobs, Pass& pass) {
  uint64_t bytes = 0;
  for (const Job& job : jobs) bytes += job.bytes.size();
  ObjectWriter objects(rows_, verifier_, jobs.size(), bytes);
  for (Job& job : jobs) {
    if (job.bytes.empty()) continue;
    ASSIGN_OR_RETURN(job.content, objects.Put(job.bytes, Sha256(job.bytes), job.plan->pinned));
  }
  RETURN_IF_ERROR(objects.Finish());

  ASSIGN_OR_RETURN(Edit edit, Edit::Begin(rows_, tiering::Intent::kKeep));
  objects.Attach(edit);
  // An Edit takes each chunk once, and a chunk may use several of these objects.
  std::map<ChunkName, std::vector<std::pair<const TrimPlan*, ObjectRef>>> changes;
  for (const Job& job : jobs) {
    ASSIGN_OR_RETURN(const std::optional<TrimPlan> current, PlanUnlessDamaged(rows_, job.id));
    if (current != job.plan) continue;  // it stays queued
    if (!job.bytes.empty()) {
      ASSIGN_OR_RETURN(const std::optional<ObjectRef> trimmed, objects.Resolve(edit, job.content));
      if (!trimmed) continue;
      for (const ChunkName& user : job.plan->users)
        changes[user].emplace_back(&*job.plan, *trimmed);
      pass.trimmed_bytes += job.plan->size_bytes;
    }
    edit.DequeueTrim(job.id);
  }
  for (const auto& [name, trims] : changes) {
    ASSIGN_OR_RETURN(Inode* const file, edit.Change(name.inode));
    ASSIGN_OR_RETURN(const ChunkMap before, rows_.GetChunk(*file, name.index));
    ChunkMap after = before;
    for (const auto& [plan, trimmed] : trims) plan->Repoint(before, trimmed, after);
    edit.succession().NoteChunkChange(*file, name.index, before, after, /*overwritten_bytes=*/0);
    edit.ReplaceChunk(*file, name.index, before, std::move(after));
  }
  edit.MarkMinor();
  return edit.Commit();
}

}  // namespace hotrapfs::objstore
