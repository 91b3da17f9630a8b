#include "ralt/ralt.h"

#include <atomic>
#include <cassert>
#include <chrono>
#include <optional>

#include "base/counter.h"
#include "base/mutex.h"
#include "base/worker.h"
#include "ralt/access_buffer.h"
#include "ralt/tracker.h"

namespace hotrapfs::ralt {
namespace {

constexpr std::chrono::milliseconds kDrainDelay(250);
// A crash loses the reads of at most this long. Each save costs a file and a few syncs.
constexpr std::chrono::seconds kSaveDelay(20);
// The paper's share, until SetTierSizes gives another.
constexpr double kDefaultHotShare = 0.7;

class BufferedRalt final : public Ralt {
 public:
  explicit BufferedRalt(const Options& options)
      : clock_(*options.clock),
        published_{.sizes = {.fast_size_bytes = options.fast_size_bytes,
                             .hot_capacity_bytes = static_cast<uint64_t>(kDefaultHotShare *
                                                                         options.fast_size_bytes)}},
        tracker_(options, &published_) {
    worker_.Start("ralt", [this] { return Step(); });
  }

  ~BufferedRalt() override {
    worker_.Stop();
    Drain();
    tracker_.EndPass();
    tracker_.Save();
  }

  void LogAccess(uint64_t key, uint32_t size_bytes, Access access) override {
    Log({key, size_bytes, access});
  }

  void LogHeir(uint64_t heir, uint32_t size_bytes, uint64_t predecessor,
               bool counts_as_use) override {
    Log({.key = heir,
         .size_bytes = size_bytes,
         .event = counts_as_use ? Event::kRewrite : Event::kHeir,
         .predecessor = predecessor});
  }

  void LogBequest(uint64_t key) override { Log({.key = key, .event = Event::kBequest}); }

  void Drain() override {
    const MutexLock lock(tracker_mutex_);
    buffer_.Take(batch_);
    tracker_.Apply(batch_);
  }

  Heat HeatOf(uint64_t key) const override {
    const ReaderLock lock(published_.mutex);
    return published_.admitted.HeatOf(key);
  }

  bool IsSweptOften(uint64_t key) const override {
    const ReaderLock lock(published_.mutex);
    return published_.swept_often.Contains(key);
  }

  uint64_t HotBytes(uint64_t first, uint64_t limit) const override {
    const ReaderLock lock(published_.mutex);
    return published_.admitted.hot.BytesWithin(first, limit);
  }

  IdSet HotKeys(uint64_t first, uint64_t limit) const override {
    const ReaderLock lock(published_.mutex);
    return published_.admitted.hot.keys().Within(first, limit);
  }

  IdSet KeysOnTrial() const override {
    const ReaderLock lock(published_.mutex);
    return published_.admitted.on_trial.keys();
  }

  IdSet RecentKeys(uint64_t first, uint64_t limit) override {
    Drain();
    const MutexLock lock(tracker_mutex_);
    return tracker_.Recent(first, limit) | HotKeys(first, limit);
  }

  void Forget(const IdSet& keys) override {
    if (keys.empty()) return;
    {
      const MutexLock lock(published_.mutex);
      published_.admitted.Remove(keys);
    }
    buffer_.Forget(keys);
    DrainSoon();
  }

  void EndTrials(const IdSet& keys) override {
    const MutexLock lock(published_.mutex);
    published_.admitted.on_trial.Remove(keys);
  }

  void SetSpareBytes(uint64_t bytes) override {
    const MutexLock lock(published_.mutex);
    published_.new_spare_bytes = bytes;
  }

  void NoteRetained(uint64_t bytes) override {
    const MutexLock lock(published_.mutex);
    published_.new_retained_bytes += bytes;
  }

  void SetTierSizes(uint64_t hot_capacity_bytes, uint64_t slow_data_bytes) override {
    const MutexLock lock(published_.mutex);
    published_.sizes.hot_capacity_bytes = hot_capacity_bytes;
    published_.sizes.slow_data_bytes = slow_data_bytes;
    if (published_.admitted.hot.bytes() > hot_capacity_bytes) DrainSoon();
  }

  uint64_t DemandBytes() const override {
    const ReaderLock lock(published_.mutex);
    return published_.demand_bytes;
  }

  Stats stats() const override {
    const ReaderLock lock(published_.mutex);
    Stats stats = published_.stats;
    stats.dropped_accesses = dropped_.value();
    stats.accesses = accesses_.value() + stats.dropped_accesses;
    stats.hot_keys = published_.admitted.hot.count();
    stats.hot_bytes = published_.admitted.hot.bytes();
    stats.trial_bytes = published_.admitted.on_trial.bytes();
    stats.memory_bytes =
        published_.admitted.hot.MemoryBytes() + published_.admitted.on_trial.MemoryBytes();
    return stats;
  }

 private:
  void Log(const LoggedAccess& access) {
    uint64_t waiting = 0;
    while ((waiting = buffer_.Add(access)) == 0) {
      if (access.access != Access::kProven) return dropped_.Add();
      Drain();
    }
    if (access.event == Event::kRead && access.access != Access::kSwept) accesses_.Add();
    if (waiting == AccessBuffer::kCapacity / 4) worker_.Wake();
    DrainSoon();
  }

  // Of all the callers between two steps, only the first takes the worker's lock.
  void DrainSoon() {
    if (!drain_due_.load() && !drain_due_.exchange(true)) worker_.Wake(kDrainDelay);
  }

  Worker::Delay Step() {
    drain_due_.store(false);
    Drain();
    const MutexLock lock(tracker_mutex_);
    const Instant now = clock_.Now();
    if (tracker_.unsaved()) {
      if (!save_at_) save_at_ = now + kSaveDelay;
      if (now < *save_at_) return *save_at_ - now;
      tracker_.Save();
    }
    save_at_.reset();
    const std::optional<Instant> pass_ends_at = tracker_.pass_ends_at();
    return pass_ends_at ? std::max(*pass_ends_at - now, *Worker::kAtOnce) : Worker::kUntilWoken;
  }

  const Clock& clock_;
  AccessBuffer buffer_;
  Counter accesses_;
  Counter dropped_;
  std::atomic<bool> drain_due_ = false;
  Published published_;

  Mutex tracker_mutex_;  // taken before `published_.mutex`
  Tracker tracker_ GUARDED_BY(tracker_mutex_);
  AccessBuffer::Batch batch_ GUARDED_BY(tracker_mutex_);
  std::optional<Instant> save_at_ GUARDED_BY(tracker_mutex_);

  Worker worker_{clock_};
};

}  // namespace

std::unique_ptr<Ralt> Ralt::Open(const Options& options) {
  assert(options.fast_size_bytes > 0);
  return std::make_unique<BufferedRalt>(options);
}

}  // namespace hotrapfs::ralt
