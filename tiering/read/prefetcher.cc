#include "tiering/read/prefetcher.h"

#include <absl/container/flat_hash_set.h>

#include <algorithm>

#include "base/blocking.h"
#include "base/killable.h"

namespace hotrapfs::tiering {
namespace {

// A read that was not announced waits for at most one such request, which takes about as long as a
// seek.
constexpr uint64_t kLargestFetchBytes = 2 * kMiB;
// A tree of tiny directories would cost a request for each. A window serves many of them.
constexpr uint64_t kSmallAnnouncementBytes = 256 * kKiB;
constexpr uint64_t kNearBytes = kMiB;
constexpr size_t kMostTablesFollowed = 16;

}  // namespace

Prefetcher::Prefetcher(const Catalog& catalog, const Clock& clock)
    : catalog_(catalog), worker_(clock) {
  worker_.Start("prefetch", [this] { return Step(); });
}

PrefetchHandle Prefetcher::Start(std::span<const ObjectId> ids,
                                 absl::FunctionRef<bool(const StoredRecord&)> is_on_its_way) {
  IdSet wanted;
  for (const ObjectId id : ids) {
    if (!Expects(id)) wanted.Add(Number(id));
  }
  const std::shared_ptr<Batch> batch = Plan(wanted, is_on_its_way);
  if (batch->slots.empty()) return nullptr;

  const MutexLock lock(mutex_);
  batches_.remove_if([](const std::weak_ptr<const Batch>& other) { return other.expired(); });
  batches_.push_front(batch);
  // In the order in which they will be needed.
  absl::flat_hash_set<const Fetch*> queued;
  for (const ObjectId id : ids) {
    const auto slot = batch->slots.find(Number(id));
    if (slot != batch->slots.end() && slot->second.fetch &&
        queued.insert(slot->second.fetch.get()).second) {
      queue_.push_back(slot->second.fetch);
    }
  }
  worker_.Wake();
  return batch;
}

bool Prefetcher::Expects(ObjectId id) {
  const MutexLock lock(mutex_);
  return Find(id).has_value();
}

bool Prefetcher::Serve(ObjectId id, absl::FunctionRef<void(std::string_view)> use) {
  MutexLock lock(mutex_);
  const Slot slot = Find(id).value_or(Slot());
  if (slot.fetch == nullptr) return false;
  if (slot.fetch->state == Fetch::State::kQueued) {
    // It goes ahead of all that nobody is waiting for.
    awaited_.push_back(slot.fetch);
    AboutToBlock();
  }
  while (slot.fetch->state == Fetch::State::kQueued) {
    if (!WaitKillably(fetched_, mutex_).ok()) return false;
  }
  if (slot.fetch->state == Fetch::State::kFailed) return false;
  lock.Unlock();
  use(slot.fetch->contents[slot.record]);
  return true;
}

bool Prefetcher::Covers(uint64_t table, uint64_t offset) {
  const MutexLock lock(mutex_);
  const auto covers = [&](const FetchRef& fetch) {
    const StoredRecord& first = fetch->records.front();
    return first.table == table && first.offset <= offset && offset < fetch->records.back().end();
  };
  return std::any_of(batches_.begin(), batches_.end(), [&](const std::weak_ptr<const Batch>& weak) {
    const std::shared_ptr<const Batch> batch = weak.lock();
    return batch && std::any_of(batch->fetches.begin(), batch->fetches.end(), covers);
  });
}

std::shared_ptr<Prefetcher::Batch> Prefetcher::Plan(
    const IdSet& ids, absl::FunctionRef<bool(const StoredRecord&)> is_on_its_way) {
  const auto tables = catalog_.Tables();
  const IdSet cold = ids - tables->FastAmong(ids);
  std::vector<StoredRecord> records;
  absl::flat_hash_map<uint64_t, std::shared_ptr<const TableFile>> files;
  for (const TableRef& table : tables->SlowCovering(cold)) {
    // Without the index, each reader finds out for itself what is wrong.
    std::ignore = table->file->AppendRecords(table->NeededAmong(cold), records);
    files[table->shape().number] = table->file;
  }
  auto batch = std::make_shared<Batch>();
  for (const StoredRecord& record : records) batch->slots[record.id] = {};
  const bool small = TotalBytes(records) < kSmallAnnouncementBytes;
  std::erase_if(records, is_on_its_way);
  for (std::span<const StoredRecord> rest = records; !rest.empty();) {
    const auto joined = rest.first(CountInOneRequest(rest, kLargestFetchBytes));
    rest = rest.subspan(joined.size());
    if (small && FollowsOn(joined[0])) continue;
    const FetchRef& fetch = batch->fetches.emplace_back(
        std::make_shared<Fetch>(Fetch{{joined.begin(), joined.end()}, files[joined[0].table]}));
    for (size_t i = 0; i < joined.size(); ++i) batch->slots[joined[i].id] = {fetch, i};
  }
  return batch;
}

bool Prefetcher::FollowsOn(const StoredRecord& first) {
  const MutexLock lock(mutex_);
  bool near = false;
  small_starts_.remove_if([&](const StoredRecord& before) {
    if (before.table != first.table) return false;
    near =
        std::max(before.offset, first.offset) - std::min(before.offset, first.offset) < kNearBytes;
    return true;
  });
  if (small_starts_.size() == kMostTablesFollowed) small_starts_.pop_back();
  small_starts_.push_front(first);
  return near;
}

std::optional<Prefetcher::Slot> Prefetcher::Find(ObjectId id) const {
  for (const std::weak_ptr<const Batch>& weak : batches_) {
    const std::shared_ptr<const Batch> batch = weak.lock();
    if (batch == nullptr) continue;
    if (const auto slot = batch->slots.find(Number(id)); slot != batch->slots.end()) {
      return slot->second;
    }
  }
  return {};
}

Worker::Delay Prefetcher::Step() {
  MutexLock lock(mutex_);
  auto& queue = awaited_.empty() ? queue_ : awaited_;
  if (queue.empty()) {
    surplus_ = {};  // a scrub may mend the table before the next request
    return Worker::kUntilWoken;
  }
  const FetchRef fetch = queue.front().lock();
  queue.pop_front();
  if (fetch == nullptr || fetch->state != Fetch::State::kQueued) return Worker::kAtOnce;
  lock.Unlock();
  const Status read = Read(*fetch);
  lock.Lock();
  fetch->state = read.ok() ? Fetch::State::kReady : Fetch::State::kFailed;
  fetched_.NotifyAll();
  return Worker::kAtOnce;
}

std::string_view Prefetcher::Surplus::HeadOf(const StoredRecord& first) const {
  const uint64_t end = offset + bytes.size();
  if (first.table != table || first.offset < offset || first.offset >= end || first.end() <= end) {
    return {};
  }
  return std::string_view(bytes).substr(first.offset - offset);
}

Status Prefetcher::Read(Fetch& fetch) {
  const StoredRecord& first = fetch.records.front();
  const uint64_t end = fetch.records.back().end();
  const std::string_view head = surplus_.HeadOf(first);
  const uint64_t offset = first.offset + head.size();
  const Result<FileBytes> bytes = std::exchange(fetch.file, nullptr)->Read(offset, end - offset);
  fetched_bytes_.Add(end - first.offset);
  RETURN_IF_ERROR(bytes.status());
  for (const StoredRecord& record : fetch.records) {
    const uint64_t start = std::max(record.offset, offset);
    std::string& contents = fetch.contents.emplace_back(head.substr(0, start - record.offset));
    contents += bytes->view().substr(start - offset, record.end() - start);
  }
  surplus_ = {first.table, end, std::string(bytes->surplus())};
  return {};
}

}  // namespace hotrapfs::tiering
