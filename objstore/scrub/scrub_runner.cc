#include "objstore/scrub/scrub_runner.h"

#include "base/blocking.h"
#include "base/log.h"
#include "base/text.h"
#include "objstore/scrub/damaged_files.h"

namespace hotrapfs::objstore {

void ScrubRunner::Start() {
  worker_.Start("scrub", [this] { return RunIfDue(); });
}

void ScrubRunner::Stop() {
  stopping_ = true;
  worker_.Stop();
}

Result<ScrubReport> ScrubRunner::Run(Progress progress) {
  AboutToBlock();
  ++callers_;
  const uint64_t finished = finished_;
  Status status;
  while (status.ok() && finished_ == finished) {
    const MutexLock lock(mutex_);
    if (finished_ == finished) status = Advance(progress);
  }
  --callers_;
  worker_.Wake();
  RETURN_IF_ERROR(status);
  const MutexLock lock(mutex_);
  return last_report_;
}

Worker::Delay ScrubRunner::RunIfDue() {
  if (callers_ > 0) return Worker::kUntilWoken;
  const MutexLock lock(mutex_);
  if (backoff_.waiting()) return backoff_.remaining();
  if (const Worker::Delay delay = rows_.engine().UntilScrubDue(); delay != Worker::kAtOnce) {
    return delay;
  }
  const Status status = Advance([&](const Step&) { return !stopping_; });
  if (!status.ok()) return backoff_.NoteFailure("the scrub", status);
  backoff_.NoteSuccess();
  return Worker::kAtOnce;
}

Status ScrubRunner::Advance(Progress progress) {
  tiering::Engine& engine = rows_.engine();
  ASSIGN_OR_RETURN(tiering::ScrubProgress scrub, engine.ContinueScrub());
  if (!scrub.complete) {
    const uint64_t done = scrub.totals.verified_bytes;
    const Step step{"verifying", Step::Unit::kBytes, done, std::max(done, scrub.expected_bytes)};
    return progress(step) ? Status() : Status(ECANCELED);
  }

  ScrubReport report{scrub.totals, std::move(scrub.faults)};
  const auto note = [&](const std::string& path) {
    if (++report.totals.damaged_files > ScrubReport::kMaxFilesListed) return;
    log::Error("the scrub found that the file {} is damaged", Quoted(path));
    report.damaged_files.push_back(path);
  };
  RETURN_IF_ERROR(FindFilesUsing(rows_, scrub.lost, progress, note));
  if (!engine.read_only()) {
    for (const uint64_t id : scrub.lost.ToVector()) {
      if (!progress({"noting the damage"})) return Status(ECANCELED);
      RETURN_IF_ERROR(damage_.Unindex(ObjectId{id}));
    }
  }
  RETURN_IF_ERROR(engine.FinishScrub(report.totals.damaged_files));
  log::Info("the scrub has verified {}; faults mended: {}, not mended: {}, damaged files: {}",
            FormatBytes(report.totals.verified_bytes), report.totals.mended_faults,
            report.totals.unmended_faults, report.totals.damaged_files);
  last_report_ = std::move(report);
  ++finished_;
  return {};
}

}  // namespace hotrapfs::objstore
