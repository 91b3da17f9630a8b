#include "objstore/inode_state/access_times.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "base/log.h"
#include "objstore/rows/edit.h"

namespace hotrapfs::objstore {
namespace {

// Large and late flushes, so that reading seldom causes writes. A full table takes a few megabytes.
constexpr size_t kAccessTimesPerFlush = 100'000;
constexpr size_t kMaxAccessTimes = 2 * kAccessTimesPerFlush;
constexpr auto kAccessTimeDelay = std::chrono::hours(1);
constexpr int64_t kSecondsPerDay = 24 * 60 * 60;

}  // namespace

bool RelatimeWantsUpdate(const Attributes& inode, Timestamp now) {
  return inode.atime <= inode.mtime || inode.atime <= inode.ctime ||
         inode.atime.seconds <= now.seconds - kSecondsPerDay;
}

void AccessTimes::Start() {
  worker_.Start("access times", [this]() -> Worker::Delay {
    if (const Status status = Flush(); !status.ok()) {
      log::Warning("cannot store access times: {}", status.message());
    }
    return count_ == 0 ? Worker::kUntilWoken : Worker::Delay(kAccessTimeDelay);
  });
}

void AccessTimes::Touch(Attributes inode) {
  if (!(inode.is_directory() ? directories_enabled_ : others_enabled_)) return;
  const Timestamp now = Timestamp::Now(rows_.clock());
  if (!RelatimeWantsUpdate(inode, now)) return;

  Stripe& stripe = stripes_[inode.id];
  const MutexLock lock(stripe.mutex);
  if (const auto found = stripe.times.find(inode.id); found != stripe.times.end()) {
    inode.atime = found->second;
    if (RelatimeWantsUpdate(inode, now)) found->second = now;
  } else if (count_ < kMaxAccessTimes) {
    stripe.times.emplace(inode.id, now);
    const size_t count = ++count_;
    if (count == 1) worker_.Wake(kAccessTimeDelay);
    if (count % kAccessTimesPerFlush == 0) worker_.Wake();
  }
}

std::optional<Timestamp> AccessTimes::Find(InodeId id) {
  if (count_ == 0) return std::nullopt;
  Stripe& stripe = stripes_[id];
  const MutexLock lock(stripe.mutex);
  const auto found = stripe.times.find(id);
  if (found == stripe.times.end()) return std::nullopt;
  return found->second;
}

void AccessTimes::Clear(InodeId id, Timestamp time) {
  Stripe& stripe = stripes_[id];
  const MutexLock lock(stripe.mutex);
  const auto found = stripe.times.find(id);
  if (found == stripe.times.end() || found->second != time) return;
  stripe.times.erase(found);
  --count_;
}

Status AccessTimes::Flush() {
  std::vector<InodeId> ids;
  for (Stripe& stripe : stripes_) {
    const MutexLock lock(stripe.mutex);
    for (const auto& [id, time] : stripe.times) ids.push_back(id);
  }
  std::sort(ids.begin(), ids.end());
  for (std::span<const InodeId> rest = ids; !rest.empty();) {
    ASSIGN_OR_RETURN(const size_t flushed, FlushSome(rest));
    rest = rest.subspan(flushed);
  }
  return {};
}

Result<size_t> AccessTimes::FlushSome(std::span<const InodeId> ids) {
  ASSIGN_OR_RETURN(Edit edit, Edit::Begin(rows_, tiering::Intent::kKeep));
  std::vector<std::pair<InodeId, Timestamp>> written;
  size_t done = 0;
  for (; done < ids.size() && !edit.full(); ++done) {
    const std::optional<Timestamp> time = Find(ids[done]);
    if (!time) continue;
    // An inode that is gone, or cannot be read, just loses its time.
    if (const Result<Inode*> inode = edit.Change(ids[done]); inode.ok()) (*inode)->atime = *time;
    written.emplace_back(ids[done], *time);
  }
  edit.MarkMinor();
  RETURN_IF_ERROR(edit.Commit());
  for (const auto& [id, time] : written) Clear(id, time);
  return done;
}

}  // namespace hotrapfs::objstore
