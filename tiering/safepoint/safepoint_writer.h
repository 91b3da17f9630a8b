#pragma once

#include <mutex>
#include <optional>

#include "tiering/move/demoter.h"
#include "tiering/safepoint/change_clock.h"

namespace hotrapfs::tiering {

// The manifest of the last safepoint. ENOENT if there is none.
Result<Manifest> ReadManifest(const Disk& slow);
// A safepoint's file, as a name in the slow directory.
std::string SafepointPath(std::string_view file_name);
WallTime TimeOf(const Manifest& manifest);

// Brings the slow directory up to one moment of the store, while writers go on. For the slow
// keeper, except that anyone may ask for the statistics.
class SafepointWriter {
 public:
  SafepointWriter(Tree& tree, Demoter& demoter, Reaper& reaper, ChangeClock& clock,
                  std::optional<Manifest> last)
      : tree_(tree), demoter_(demoter), reaper_(reaper), clock_(clock), last_(std::move(last)) {}

  Status Take();
  // Makes the next safepoint copy every table again, for one whose copies are damaged.
  void DistrustCopies() { copies_trusted_ = false; }

  std::optional<Manifest> last() const;
  uint64_t taken() const { return taken_.value(); }

 private:
  Status CutAndWrite();
  Status CopyRows(const std::vector<Database::File>& files, Manifest& manifest);
  Status RemoveUnlisted(const Manifest& manifest);

  Tree& tree_;
  Demoter& demoter_;
  Reaper& reaper_;
  ChangeClock& clock_;
  bool copies_trusted_ = true;
  mutable std::mutex mutex_;
  std::optional<Manifest> last_;
  Counter taken_;
};

}  // namespace hotrapfs::tiering
