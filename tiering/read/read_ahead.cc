#include "tiering/read/read_ahead.h"

#include <algorithm>

#include "base/blocking.h"
#include "base/killable.h"

namespace hotrapfs::tiering {
namespace {

constexpr uint64_t kWindowBytes = kMiB;
constexpr int kWindowsAhead = 4;
constexpr std::chrono::seconds kWindowIdleTime(3);
// Windows may lose this many reads before they are held back, and bank this many.
constexpr double kMostDebt = 16;
constexpr double kMostCredit = 256;

size_t MostWindows(Tier tier) { return tier == Tier::kSlow ? 64 : 24; }
// What a window costs, in single reads.
double WindowCost(Tier tier) { return tier == Tier::kSlow ? 2 : 5; }

}  // namespace

ReadAhead::ReadAhead(Tier tier, const Catalog& catalog, Prefetcher* announced, const Clock& clock)
    : tier_(tier), catalog_(catalog), announced_(announced), clock_(clock), worker_(clock) {
  worker_.Start("read-ahead", [this] { return Step(); });
}

bool ReadAhead::Serve(const FileRef& file, uint64_t offset, uint64_t size,
                      const ReadPattern& pattern, absl::FunctionRef<void(std::string_view)> use) {
  const uint64_t table = file->shape().number;
  const uint64_t position = offset / kWindowBytes;
  const uint64_t last_position = (offset + size - 1) / kWindowBytes;
  MutexLock lock(mutex_);
  WindowRef first = Find(table, position);
  WindowRef last = last_position == position ? first : Find(table, last_position);
  if (first && last) {
    credit_ = std::min(credit_ + 1, kMostCredit);
  } else if (MayFetch(pattern)) {
    if (!first) first = Add(file, position);
    if (!last) last = last_position == position ? first : Add(file, last_position);
  } else {
    return false;
  }
  used_lately_ = true;
  const bool follows_on =
      !last->used && (pattern.in_order || (last_position > 0 && Find(table, last_position - 1)));
  first->used = last->used = true;
  if (follows_on && MayFetch(pattern)) QueueAfter(file, last_position);
  if (!Await(*first) || !Await(*last)) return false;
  if (!pattern.continues) first->served_bytes += size;
  if (const auto used = std::find(windows_.begin(), windows_.end(), last); used != windows_.end()) {
    windows_.splice(windows_.begin(), windows_, used);
  }
  lock.Unlock();

  const std::string_view head = first->bytes.view().substr(offset % kWindowBytes, size);
  if (first == last) {
    use(head);
  } else {
    use(std::string(head).append(last->bytes.view().substr(0, size - head.size())));
  }
  return true;
}

bool ReadAhead::Covers(const StoredRecord& record) {
  const MutexLock lock(mutex_);
  return Find(record.table, record.offset / kWindowBytes) &&
         Find(record.table, (record.end() - 1) / kWindowBytes);
}

ReadAhead::WindowRef ReadAhead::Find(uint64_t table, uint64_t position) const {
  for (const WindowRef& window : windows_) {
    if (window->table == table && window->position == position) return window;
  }
  return nullptr;
}

ReadAhead::WindowRef ReadAhead::Add(const FileRef& file, uint64_t position) {
  // A stream leaves spent windows behind it, and needs only a few at a time.
  int rank = 0;
  windows_.remove_if([&](const WindowRef& window) {
    return ++rank > 2 * kWindowsAhead && window->served_bytes >= kWindowBytes - kMaxObjectBytes / 2;
  });
  if (windows_.size() >= MostWindows(tier_)) windows_.pop_back();
  credit_ = std::max(credit_ - WindowCost(tier_), -2 * kMostDebt);
  WindowRef window = std::make_shared<Window>(
      Window{.table = file->shape().number, .position = position, .file = file});
  windows_.push_front(window);
  queue_.push_back(window);
  worker_.Wake(kWindowIdleTime);
  return window;
}

bool ReadAhead::MayFetch(const ReadPattern& pattern) {
  if (!pattern.local || queue_.size() >= MostWindows(tier_) / 2) return false;
  if (pattern.in_order || credit_ > -kMostDebt) return true;
  credit_ += 0.02;  // so that it tries again now and then
  return false;
}

bool ReadAhead::Await(Window& window) {
  while (window.state < Window::State::kReady) {
    AboutToBlock();
    // The slow disk takes one request at a time, in order, so that it need not seek. It may stall,
    // so a reader that can be killed leaves it to the background thread.
    const bool may_fetch = tier_ == Tier::kFast ||
                           (queue_.front().get() == &window && KillWatch::current() == nullptr);
    if (window.state == Window::State::kQueued && may_fetch) {
      Fetch(window);
      continue;
    }
    worker_.Wake();
    if (!WaitKillably(fetched_, mutex_).ok()) return false;
  }
  return window.state == Window::State::kReady;
}

void ReadAhead::Fetch(Window& window) {
  window.state = Window::State::kFetching;
  FileRef file = std::move(window.file);
  mutex_.unlock();
  const uint64_t offset = window.position * kWindowBytes;
  const uint64_t size = std::min(kWindowBytes, file->shape().file_bytes - offset);
  Result<FileBytes> bytes = file->Read(offset, size);
  fetched_bytes_.Add(size);
  file = nullptr;
  mutex_.lock();
  // After a failure each reader tries its own record, and the window stays to say so.
  window.state = bytes.ok() ? Window::State::kReady : Window::State::kFailed;
  if (bytes.ok()) window.bytes = *std::move(bytes);
  std::erase_if(queue_, [&](const WindowRef& queued) { return queued.get() == &window; });
  if (!queue_.empty()) worker_.Wake();
  fetched_.NotifyAll();
}

void ReadAhead::QueueAfter(FileRef file, uint64_t position) {
  for (int ahead = 0; ahead < kWindowsAhead; ++ahead) {
    if (++position * kWindowBytes >= file->shape().file_bytes) {
      file = NextFile(*file);
      position = 0;
    }
    if (!file) break;
    const uint64_t table = file->shape().number;
    const uint64_t middle = position * kWindowBytes + kWindowBytes / 2;
    if (announced_ != nullptr && announced_->Covers(table, middle)) break;
    if (!Find(table, position)) Add(file, position);
  }
  worker_.Wake();
}

ReadAhead::FileRef ReadAhead::NextFile(const TableFile& file) const {
  if (tier_ == Tier::kFast && file.shape().kind != TableKind::kRun) return nullptr;
  const auto snapshot = catalog_.Tables();
  const std::vector<TableRef>& tables = tier_ == Tier::kSlow ? snapshot->slow() : snapshot->runs();
  const auto next = std::partition_point(tables.begin(), tables.end(), [&](const TableRef& table) {
    return table->shape().first <= file.shape().first;
  });
  return next == tables.end() ? nullptr : (*next)->file;
}

Worker::Delay ReadAhead::Step() {
  MutexLock lock(mutex_);
  const auto candidates_end =
      tier_ == Tier::kSlow && !queue_.empty() ? queue_.begin() + 1 : queue_.end();
  const auto next = std::find_if(queue_.begin(), candidates_end, [](const WindowRef& window) {
    return window->state == Window::State::kQueued;
  });
  if (next != candidates_end) {
    const WindowRef window = *next;
    Fetch(*window);
  }
  const Instant now = clock_.Now();
  if (std::exchange(used_lately_, false)) expiry_ = now + kWindowIdleTime;
  if (now < expiry_) return expiry_ - now;
  windows_.clear();
  return Worker::kUntilWoken;
}

}  // namespace hotrapfs::tiering
