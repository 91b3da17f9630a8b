#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/status.h"
#include "tiering/disk/disk.h"
#include "tiering/format.h"
#include "tiering/snapshot/snapshot_format.h"

// The manifests of snapshots. Each lies in both of kSafepointDirectories, beside the tables that it
// names. A snapshot exists for as long as either copy does. While one is made or deleted, its
// second copy has a temporary name, which tells a crash from the loss of that copy.
namespace hotrapfs::tiering {

// These names sort in order of creation.
std::string SnapshotFileName(const Manifest& safepoint);
// The file names of all snapshots, oldest first.
Result<std::vector<std::string>> ListSnapshotFiles(const Disk& slow);

Result<SnapshotManifest> ReadSnapshotManifest(const Disk& slow, std::string_view directory,
                                              std::string_view file_name);
// From whichever copy is sound.
Result<SnapshotManifest> ReadSnapshotManifest(const Disk& slow, std::string_view file_name);
// ENOENT if no snapshot has that name.
Result<SnapshotManifest> FindSnapshotManifest(const Disk& slow, std::string_view name);
// Whether a crash came while the snapshot was being made or deleted.
bool IsInTransit(const Disk& slow, std::string_view file_name);

// These are durable when they return.
Status WriteSnapshotManifest(const Disk& slow, const SnapshotManifest& manifest);
Status RemoveSnapshotManifest(const Disk& slow, std::string_view file_name);
// Gives each snapshot that has one copy its other, and removes the temporary files.
Status CompleteSnapshotManifests(const Disk& slow);

}  // namespace hotrapfs::tiering
