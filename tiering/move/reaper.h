#pragma once

#include <mutex>

#include "tiering/tree.h"

namespace hotrapfs::tiering {

// Deleting an object only adds a row that dooms it. The reaper later takes doomed objects out of
// their tables' live sets, many at a time and without touching the slow disk. Thread-safe.
class Reaper {
 public:
  // While one exists nothing is reaped, so that a safepoint gets the objects its rows name.
  class Pause {
   public:
    explicit Pause(Reaper& reaper);
    ~Pause();
    Pause(const Pause&) = delete;
    Pause& operator=(const Pause&) = delete;

   private:
    Reaper& reaper_;
  };

  explicit Reaper(Tree& tree) : tree_(tree) {}
  Status Load();

  static void Doom(Database::Batch& batch, uint64_t id);
  // Call once such a batch has committed.
  void NoteDoomed(const IdSet& ids);
  IdSet doomed() const;

  // Reaps all that have reached a table.
  Status Reap();
  // How long until that is worth it; nothing if no object is doomed, or while paused.
  Worker::Delay UntilDue() const;

 private:
  Result<uint64_t> ReapBatch(const IdSet& ids);

  Tree& tree_;
  std::mutex reap_mutex_;
  mutable std::mutex mutex_;
  bool paused_ = false;  // written under both locks
  IdSet doomed_;
  Worker::Clock::time_point due_;
};

}  // namespace hotrapfs::tiering
