#pragma once

#include <string>
#include <string_view>

#include "base/id_set.h"
#include "base/status.h"
#include "tiering/format.h"

// The encoding of a snapshot's manifest.
namespace hotrapfs::tiering {

struct SnapshotManifest {
  Manifest safepoint;
  std::string name;
  uint32_t slot = 0;
  bool scheduled = false;
  // A copy of one row: see Options::snapshot_summary_key. The key is empty if there is none.
  std::string summary_key;
  std::string summary_value;
  IdSet objects;  // at least those that its rows name
};
std::string EncodeSnapshotManifest(const SnapshotManifest& manifest);
Result<SnapshotManifest> DecodeSnapshotManifest(std::string_view bytes);

}  // namespace hotrapfs::tiering
