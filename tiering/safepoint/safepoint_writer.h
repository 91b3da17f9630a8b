#pragma once

#include <optional>

#include "tiering/move/demoter.h"
#include "tiering/safepoint/change_tracker.h"
#include "base/mutex.h"

namespace hotrapfs::tiering {

// The manifest of the last safepoint. ENOENT if there is none.
Result<Manifest> ReadManifest(const Disk& slow);
// A safepoint's file, as a name in the slow directory.
std::string SafepointPath(std::string_view file_name);
WallTime TimeOf(const Manifest& manifest);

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
    const std::atomic<bool>& closing;
  };

  SafepointWriter(const Parts& parts, std::optional<Manifest> last) : parts_(parts), last_(std::move(last)) {}

  Status Take();
  // Makes the next safepoint copy every table again, for one whose copies are damaged.
  void DistrustCopies() { copies_trusted_ = false; }

  std::optional<Manifest> last() const;
  uint64_t taken() const { return taken_.value(); }

 private:
  Status CutAndWrite();
  Status CopyRows(const std::vector<Database::File>& files, Manifest& manifest);
  Status RemoveUnlisted(const Manifest& manifest);

  const Parts parts_;
  bool copies_trusted_ = true;
  mutable Mutex mutex_;
  std::optional<Manifest> last_ GUARDED_BY(mutex_);
  Counter taken_;
};

}  // namespace hotrapfs::tiering
