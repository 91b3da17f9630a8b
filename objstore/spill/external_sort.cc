#include "objstore/spill/external_sort.h"

#include <algorithm>
#include <deque>
#include <queue>
#include <utility>

#include "base/coding.h"

namespace hotrapfs::objstore {
namespace {

// The file is read and written in pieces of this size. A merge holds one for each of its runs.
constexpr uint64_t kSortPieceBytes = 16 * kKiB;
// Keeps the offsets of the items in 32 bits.
constexpr uint64_t kLongestRunBytes = kGiB;

}  // namespace

class ExternalSort::RunReader {
 public:
  RunReader(const SpillFile& file, Run run) : file_(file), unread_(run) {}

  // Good until the next call of Next.
  std::string_view item() const { return item_; }

  // False at the end of the run.
  Result<bool> Next() {
    while (true) {
      Decoder in(std::string_view(buffer_).substr(used_));
      item_ = in.String();
      if (in.ok()) {
        used_ = buffer_.size() - in.Rest().size();
        return true;
      }
      if (unread_.first == unread_.limit) return false;
      RETURN_IF_ERROR(Refill());
    }
  }

 private:
  Status Refill() {
    buffer_.erase(0, std::exchange(used_, 0));
    const size_t kept = buffer_.size();
    const uint64_t room = kept < kSortPieceBytes ? kSortPieceBytes - kept : kSortPieceBytes;
    const uint64_t more = std::min(room, unread_.limit - unread_.first);
    buffer_.resize(kept + more);
    return file_.Read(std::exchange(unread_.first, unread_.first + more),
                      std::span(buffer_).subspan(kept));
  }

  const SpillFile& file_;
  Run unread_;
  std::string buffer_;
  size_t used_ = 0;
  std::string_view item_;
};

ExternalSort::ExternalSort(const Workspace& workspace)
    : memory_bytes_(std::min(workspace.sort_run_bytes(), kLongestRunBytes)),
      file_(workspace.temporary_directory) {}

Status ExternalSort::Add(std::string_view item) {
  const uint64_t needed = items_.size() + item.size() + (starts_.size() + 2) * sizeof(uint32_t);
  if (needed > memory_bytes_ && !starts_.empty()) RETURN_IF_ERROR(SpillMemory());
  // Growing would hold the old bytes beside the new. Pages cost nothing until they are used.
  if (starts_.empty()) items_.reserve(std::min(memory_bytes_, 64 * kMiB));
  starts_.push_back(items_.size());
  PutString(items_, item);
  return {};
}

Status ExternalSort::DrainMemory(Visitor visit) {
  const auto item_at = [this](uint32_t start) {
    return Decoder(std::string_view(items_).substr(start)).String();
  };
  std::sort(starts_.begin(), starts_.end(),
            [&](uint32_t a, uint32_t b) { return item_at(a) < item_at(b); });
  for (const uint32_t start : starts_) RETURN_IF_ERROR(visit(item_at(start)));
  items_.clear();
  starts_.clear();
  return {};
}

Result<ExternalSort::Run> ExternalSort::WriteRun(absl::FunctionRef<Status(Visitor)> produce) {
  const uint64_t first = file_bytes_;
  std::string piece;
  const auto flush = [&] {
    Status written = file_.Write(file_bytes_, piece);
    file_bytes_ += piece.size();
    piece.clear();
    return written;
  };
  RETURN_IF_ERROR(produce([&](std::string_view item) {
    PutString(piece, item);
    return piece.size() < kSortPieceBytes ? Status() : flush();
  }));
  RETURN_IF_ERROR(flush());
  return Run{first, file_bytes_};
}

Status ExternalSort::SpillMemory() {
  ASSIGN_OR_RETURN(const Run run, WriteRun([this](Visitor write) { return DrainMemory(write); }));
  runs_.push_back(run);
  return {};
}

Status ExternalSort::Merge(const std::vector<Run>& runs, Visitor visit) const {
  std::deque<RunReader> readers;
  const auto later = [](const RunReader* a, const RunReader* b) { return a->item() > b->item(); };
  std::priority_queue<RunReader*, std::vector<RunReader*>, decltype(later)> heads(later);
  const auto advance = [&](RunReader& reader) {
    const Result<bool> more = reader.Next();
    if (more.ok() && *more) heads.push(&reader);
    return more.status();
  };
  for (const Run& run : runs) RETURN_IF_ERROR(advance(readers.emplace_back(file_, run)));
  while (!heads.empty()) {
    RunReader& least = *heads.top();
    heads.pop();
    RETURN_IF_ERROR(visit(least.item()));
    RETURN_IF_ERROR(advance(least));
  }
  return {};
}

Status ExternalSort::Drain(Visitor visit) {
  if (runs_.empty()) return DrainMemory(visit);
  RETURN_IF_ERROR(SpillMemory());
  items_.shrink_to_fit();
  starts_.shrink_to_fit();

  // Too many runs for one merge are first merged into fewer, the shortest first.
  const size_t most_runs = std::max<uint64_t>(2, memory_bytes_ / kSortPieceBytes);
  while (runs_.size() > most_runs) {
    const auto end =
        runs_.begin() + static_cast<ptrdiff_t>(std::min(most_runs, runs_.size() - most_runs + 1));
    const std::vector<Run> some(runs_.begin(), end);
    runs_.erase(runs_.begin(), end);
    ASSIGN_OR_RETURN(const Run run, WriteRun([&](Visitor write) { return Merge(some, write); }));
    runs_.push_back(run);
  }
  return Merge(runs_, visit);
}

}  // namespace hotrapfs::objstore
