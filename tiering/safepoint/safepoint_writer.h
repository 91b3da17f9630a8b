#pragma once

#include <optional>

#include "base/mutex.h"
#include "tiering/database/damage_marker.h"
#include "tiering/move/demoter.h"
#include "tiering/safepoint/change_tracker.h"
#include "tiering/safepoint/safepoint_files.h"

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
    DamageMarker& damage;
    const std::atomic<bool>& closing;
  };

  SafepointWriter(const Parts& parts, std::optional<Manifest> last)
      : parts_(parts), last_(std::move(last)) {}

  Status Take();
  // Makes the next safepoint copy every table again, for one whose copies are damaged.
  void DistrustCopies() { copies_trusted_ = false; }

  std::optional<Manifest> last() const;
  uint64_t taken() const { return taken_.value(); }

 private:
  Status CutAndWrite();
  // Lists the exported tables in `manifest`, with their checksums.
  Status DescribeRows(const std::vector<Database::File>& files, Manifest& manifest) const;
  // Makes `directory` hold the safepoint, and not for a moment less than the one before.
  Status WriteCopy(std::string_view directory, const std::vector<Database::File>& files,
                   const Manifest& manifest);
  Status RemoveUnlisted(std::string_view directory, const Manifest& manifest);

  const Parts parts_;
  bool copies_trusted_ = true;
  mutable Mutex mutex_;
  std::optional<Manifest> last_ GUARDED_BY(mutex_);
  Counter taken_;
};

}  // namespace hotrapfs::tiering
