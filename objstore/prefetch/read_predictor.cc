#include "objstore/prefetch/read_predictor.h"

#include <algorithm>

#include "base/blocking.h"

namespace hotrapfs::objstore {
namespace {

// For the streams that have been read within kActiveTime, and for all of them.
constexpr uint64_t kBudgetBytes = 96 * kMiB;
constexpr uint64_t kMostHeldBytes = 128 * kMiB;
constexpr std::chrono::seconds kActiveTime(5);
// A batch of data that lies in eight places is still read at half the disk's speed.
constexpr uint64_t kLargestBatchBytes = 16 * kMiB;
constexpr size_t kMostFileStreams = 128;
constexpr ptrdiff_t kMostUnconfirmedStreams = 64;
constexpr size_t kMostDirectoryStreams = 32;
// A player may pause for this long without losing what was fetched for it.
constexpr std::chrono::minutes kLongestPause(1);

}  // namespace

void ReadPredictor::Start() {
  worker_.Start("read-predictor", [this] { return EndIdleStreams(); });
}

void ReadPredictor::Stop() {
  worker_.Stop();
  const MutexLock lock(mutex_);
  files_.clear();
  directories_.clear();
}

void ReadPredictor::NoteColdRead(InodeId id, uint64_t offset, uint64_t size) {
  const Result<Inode> file = rows_.GetFile(id);
  if (!file.ok()) return;
  const Instant now = rows_.clock().Now();
  const MutexLock lock(mutex_);
  const bool was_idle = files_.empty() && directories_.empty();
  // A finished stream was kept only for the rest of its last file.
  const auto done = [id](const auto& tracked) {
    return tracked.stream.finished() && !tracked.stream.Expects(id);
  };
  files_.remove_if(done);
  directories_.remove_if(done);
  const bool announced = file->size_bytes <= kSmallFileBytes && NoteInDirectory(*file, now);
  if (!announced && file->size_bytes > kChunkBytes) {
    NoteInFile(*file, ChunkOf(offset), ChunkCount(offset + size), now);
  }
  KeepToBudget();
  if (was_idle && !(files_.empty() && directories_.empty())) worker_.Wake(kLongestPause);
}

bool ReadPredictor::NoteInDirectory(const Inode& file, Instant now) {
  const auto known =
      std::find_if(directories_.begin(), directories_.end(),
                   [&](const auto& tracked) { return tracked.stream.Expects(file.id); });
  if (known != directories_.end()) {
    directories_.splice(directories_.begin(), directories_, known);
    known->last_read = now;
    known->stream.NoteRead(file.id, MostBatchBytes(now));
  } else {
    const std::optional<Finished> before = std::exchange(finished_, std::nullopt);
    std::optional<ListingCursor> cursor =
        before ? detector_.FindAtStart(file, before->order) : std::nullopt;
    const uint64_t expected_bytes = cursor ? before->bytes : 0;
    if (!cursor) cursor = detector_.NoteRead(file);
    if (!cursor) return false;
    if (directories_.size() == kMostDirectoryStreams) directories_.pop_back();
    directories_.push_front(
        {{rows_, *std::move(cursor), file, expected_bytes, MostBatchBytes(now)}, now});
  }
  const DirectoryStream& stream = directories_.front().stream;
  if (stream.finished()) finished_ = {stream.order(), stream.announced_bytes()};
  return true;
}

void ReadPredictor::NoteInFile(const Inode& file, uint64_t first, uint64_t limit, Instant now) {
  const auto known = std::find_if(files_.begin(), files_.end(), [&](const auto& tracked) {
    return tracked.stream.Continues(file.id, first);
  });
  if (known != files_.end()) {
    files_.splice(files_.begin(), files_, known);
    known->last_read = now;
    return known->stream.NoteRead(file, limit, MostBatchBytes(now));
  }
  // Random reads push each other out before they push out a stream.
  const auto is_spare = [](const auto& tracked) { return !tracked.stream.confirmed(); };
  if (std::count_if(files_.begin(), files_.end(), is_spare) >= kMostUnconfirmedStreams) {
    files_.erase(std::next(std::find_if(files_.rbegin(), files_.rend(), is_spare)).base());
  }
  if (files_.size() == kMostFileStreams) files_.pop_back();
  files_.push_front({{rows_, file, first, limit}, now});
}

// Each stream that is being read gets an equal share of the budget.
uint64_t ReadPredictor::MostBatchBytes(Instant now) const {
  const auto active = [now](const auto& tracked) {
    return now - tracked.last_read < kActiveTime && tracked.stream.held_bytes() > 0 &&
           !tracked.stream.finished();
  };
  const uint64_t streams = std::count_if(files_.begin(), files_.end(), active) +
                           std::count_if(directories_.begin(), directories_.end(), active);
  return std::min(kLargestBatchBytes,
                  kBudgetBytes / kBatchesPerStream / std::max<uint64_t>(streams, 1));
}

// Ends the streams that have paused longest.
void ReadPredictor::KeepToBudget() {
  uint64_t held_bytes = 0;
  for (const auto& tracked : files_) held_bytes += tracked.stream.held_bytes();
  for (const auto& tracked : directories_) held_bytes += tracked.stream.held_bytes();
  const auto end_last = [&](auto& streams) {
    held_bytes -= streams.back().stream.held_bytes();
    streams.pop_back();
  };
  while (held_bytes > kMostHeldBytes) {
    const bool file_is_older =
        directories_.empty() ||
        (!files_.empty() && files_.back().last_read < directories_.back().last_read);
    file_is_older ? end_last(files_) : end_last(directories_);
  }
}

Worker::Delay ReadPredictor::EndIdleStreams() {
  const MutexLock lock(mutex_);
  const auto idle = [now = rows_.clock().Now()](const auto& tracked) {
    return now - tracked.last_read >= kLongestPause;
  };
  files_.remove_if(idle);
  directories_.remove_if(idle);
  return files_.empty() && directories_.empty() ? Worker::kUntilWoken : kLongestPause / 4;
}

}  // namespace hotrapfs::objstore
