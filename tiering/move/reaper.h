#pragma once
#include "base/clock.h"
#include "base/mutex.h"
#include "base/worker.h"
#include "ralt/ralt.h"
#include "tiering/catalog/catalog.h"

namespace hotrapfs::tiering {

// Deleting an object only adds a row that marks it. The reaper later takes marked objects out of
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

  struct Parts {
    Database& database;
    Catalog& catalog;
    ralt::Ralt* ralt;  // null in a read-only store
    Worker& worker;    // the thread that calls Reap
    const Clock& clock;
  };

  explicit Reaper(const Parts& parts) : parts_(parts) {}
  Status Load();

  static void MarkDeleted(Database::Batch& batch, uint64_t id);
  // Call once such a batch has committed.
  void NoteDeleted(const IdSet& ids);
  // Commits `batch` along with undoing the deletes of `ids`, which are marked or held. ESTALE, with
  // nothing committed, if one of them is gone.
  Status CommitReviving(Database::Batch& batch, const IdSet& ids);
  // Marked, and not yet reaped.
  IdSet deleted() const;

  // Has RALT forget the objects that were deleted since the last call. They may wait for seconds to
  // be reaped, and must not take the room of live ones in the hot set meanwhile.
  void CoolDeleted();
  // Reaps all that have reached a table.
  Status Reap();
  // How long until that is worth it; nothing if no object is deleted, or while paused.
  Worker::Delay UntilDue() const;

 private:
  void SetPaused(bool paused);
  Result<uint64_t> ReapBatch(const IdSet& ids) REQUIRES(batch_mutex_);

  const Parts parts_;
  Mutex reap_mutex_;   // held for each Reap; taken before mutex_
  Mutex batch_mutex_;  // held to change the catalog and deleted_ as one; taken between those two
  mutable Mutex mutex_;
  bool paused_ GUARDED_BY(mutex_) = false;
  IdSet deleted_ GUARDED_BY(mutex_);
  IdSet uncooled_ GUARDED_BY(mutex_);
  Instant due_ GUARDED_BY(mutex_);
};

}  // namespace hotrapfs::tiering
