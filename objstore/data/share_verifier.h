#pragma once

#include <absl/container/flat_hash_set.h>

#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "base/mutex.h"
#include "base/worker.h"
#include "tiering/engine.h"

namespace hotrapfs::objstore {

// Decides whether new data may share an existing object instead of being stored. It may only if
// the object has been read back and matched, or a file restored from a backup would inherit the
// very damage that it is meant to cure. A refusal costs only space. Thread-safe.
class ShareVerifier {
 public:
  // The slow disk counts as awake for this long after a use. Disks spin down after minutes.
  static constexpr std::chrono::seconds kAwakeTime{30};
  // How long one commit's objects may wait for the slow disk, in all. A seal has 2 s.
  static constexpr std::chrono::seconds kLongestWait{1};
  // An object that was written or verified is trusted for between one and two of these.
  static constexpr std::chrono::seconds kTrustPeriod{60};

  // Until when the objects of one commit may wait. Unset until the first of them is found cold.
  using Deadline = std::optional<Instant>;

  ShareVerifier(tiering::Engine& engine, const Clock& clock) : engine_(engine), clock_(clock) {}

  void Start();
  void Stop() { worker_.Stop(); }

  // Whether the object is known to hold exactly `bytes`. It never wakes the slow disk. Hold no
  // Edit.
  bool Verify(tiering::ObjectId id, std::string_view bytes, Deadline& deadline);
  // For an object that has just been written.
  void Trust(tiering::ObjectId id);

 private:
  // A read of the slow disk, made by the background thread so that its caller can give up.
  struct ColdRead {
    tiering::ObjectId id{};
    std::string bytes;
    std::optional<bool> matched;
    bool abandoned = false;
  };

  bool IsTrusted(tiering::ObjectId id);
  void AgeTrust() REQUIRES(mutex_);
  Result<bool> ReadAndCompare(tiering::ObjectId id, std::string_view bytes, tiering::ReadKind kind);
  bool VerifyCold(tiering::ObjectId id, std::string_view bytes, Deadline& deadline);
  Worker::Delay Step();

  tiering::Engine& engine_;
  const Clock& clock_;

  Mutex mutex_;
  absl::flat_hash_set<tiering::ObjectId> trusted_ GUARDED_BY(mutex_);
  absl::flat_hash_set<tiering::ObjectId> trusted_before_ GUARDED_BY(mutex_);
  Instant period_end_ GUARDED_BY(mutex_);
  std::deque<std::shared_ptr<ColdRead>> cold_reads_ GUARDED_BY(mutex_);  // the first is under way
  CondVar read_ended_;
  Worker worker_{clock_};
};

}  // namespace hotrapfs::objstore
