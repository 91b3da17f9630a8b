#pragma once

#include <optional>

#include "base/mutex.h"
#include "tiering/database/damage_marker.h"
#include "tiering/move/demoter.h"
#include "tiering/safepoint/change_tracker.h"
#include "tiering/safepoint/safepoint_files.h"
#include "tiering/snapshot/snapshot_browser.h"
#include "tiering/snapshot/snapshot_keeper.h"

namespace hotrapfs::tiering {

// Brings the slow directory up to one moment of the store, while writers go on. For the
// slow-tier thread, except that anyone may ask for the statistics.
class SafepointWriter {
 public:
  struct Parts {
    const Label& label;
    Database& database;
    Catalog& catalog;
    const Disk& fast;
    const Disk& slow;
    Demoter& demoter;
    Reaper& reaper;
    ChangeTracker& changes;
    SnapshotKeeper& snapshots;
    SnapshotBrowser& browser;
    const std::string& summary_key;  // see Options::snapshot_summary_key
    DamageMarker& damage;
    const std::atomic<bool>& closing;
  };

  SafepointWriter(const Parts& parts, const std::optional<Manifest>& last)
      : parts_(parts), copies_trusted_(last.has_value()), last_(last) {
    parts_.snapshots.NoteSafepoint(last);
  }

  // The schedule may keep it as a snapshot, and let older ones go.
  Status Take() { return Take({.follows_schedule = true}); }
  // See Snapshots::Create.
  Result<SnapshotInfo> TakeSnapshot(std::string_view name, const Snapshots::AroundCut& around_cut);
  // Removes a snapshot and its rows. Then it tries a safepoint, to let its objects go.
  Status DeleteSnapshot(std::string_view name);
  // Of deleted objects that the next safepoint will let go.
  uint64_t releasable_bytes() const;

  // Makes the next safepoint copy every table again, for one whose copies are damaged.
  void DistrustCopies() { copies_trusted_ = false; }

  std::optional<Manifest> last() const;
  uint64_t taken() const { return taken_.value(); }

 private:
  // The rows of one moment, in the export directory.
  struct Cut {
    WallTime moment;
    std::vector<Database::File> files;
    uint64_t id_limit = 0;               // they name no object from here on
    std::optional<std::string> summary;  // the row of Parts::summary_key
  };
  // What becomes of a safepoint.
  struct Purpose {
    bool follows_schedule = false;
    Snapshots::AroundCut around_cut;               // may be empty
    std::function<Status(SnapshotManifest)> keep;  // may be empty
  };

  Status Take(const Purpose& purpose);
  Status CutAndWrite(const Purpose& purpose);
  Status MakeCut(Cut& cut);
  // Call it while the reaper is still paused.
  SnapshotManifest DescribeSnapshot(const Cut& cut, const Manifest& manifest) const;
  Status FollowSchedule(const Cut& cut, const Manifest& manifest);
  Status FreeRowsOfDeletedSnapshots();
  // Lists the exported tables in `manifest`, with their checksums.
  Status DescribeRows(const std::vector<Database::File>& files, Manifest& manifest) const;
  // Makes `directory` hold the safepoint, and not for a moment less than the one before.
  Status WriteCopy(std::string_view directory, const std::vector<Database::File>& files,
                   const Manifest& manifest);
  // Removes the tables that nothing needs, and returns the manifest that is there, or an empty one.
  Result<Manifest> RemoveLeftovers(std::string_view directory);
  Status RemoveUnlisted(std::string_view directory, const Manifest& manifest);

  const Parts parts_;
  bool copies_trusted_;
  mutable Mutex mutex_;
  std::optional<Manifest> last_ GUARDED_BY(mutex_);
  Counter taken_;
};

}  // namespace hotrapfs::tiering
