#pragma once

#include <optional>
#include <string>
#include <vector>

#include "base/status.h"
#include "tiering/disk/disk.h"
#include "tiering/engine.h"
#include "tiering/format.h"

namespace hotrapfs::tiering {

// The safepoint's files on the slow disk. Each of kSafepointDirectories has a manifest and all the
// tables that it names, so the loss of any file leaves a whole safepoint. The two are the same,
// except while a new safepoint has reached the first and not yet the second.

// ENOENT if that directory has none.
Result<Manifest> ReadManifest(const Disk& slow, std::string_view directory);
// The newest that is sound. ENOENT if there is none at all.
Result<Manifest> ReadManifest(const Disk& slow);
// That one or, if a snapshot is named, the same with the snapshot's time and tables. It keeps the
// last one's counters, since nothing that was used after the snapshot may be used again.
Result<Manifest> ManifestToStartFrom(const Disk& slow, std::string_view snapshot);

WallTime TimeOf(const Manifest& manifest);

// Whether the file at `path` has the size of `file` and, with `read_contents`, its bytes.
bool IsSoundCopy(const Disk& slow, const std::string& path, const Manifest::File& file,
                 bool read_contents);
// The path of a copy of `file` that has been read and is sound, if there is one.
std::optional<std::string> FindSoundCopy(const Disk& slow, const Manifest::File& file);
// Whether the safepoint's tables are copies of tables of the database in `fast`.
bool IsSafepointOf(const Manifest& manifest, const Disk& fast, const Label& label);
// The same path, for one of that database's tables.
std::optional<std::string> FindSoundCopy(const Disk& slow, const Manifest& manifest,
                                         uint64_t file_number);

enum class SafepointCheck {
  kSizes,     // only that the files are there
  kContents,  // reads them all
  kMend,      // and replaces a bad file by the other directory's. Hold off the next safepoint.
};
// Adds what is wrong with these tables in one directory. Returns whether they are all sound now.
Result<bool> CheckCopies(const Disk& slow, std::string_view directory,
                         const std::vector<Manifest::File>& files, SafepointCheck check,
                         std::vector<Fault>& faults);
// Checks both copies. `completed` is the number of the last safepoint that the catalog knows to be
// complete. A fault that is not repaired needs a new safepoint.
Result<std::vector<Fault>> CheckSafepoint(const Disk& slow, uint64_t completed,
                                          SafepointCheck check);

}  // namespace hotrapfs::tiering
