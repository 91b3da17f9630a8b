#include "mount/control/snapshot_requests.h"

#include "base/blocking.h"
#include "base/log.h"
#include "base/text.h"

namespace hotrapfs::mount {
namespace {

// With the longest names, this many fit one reply.
constexpr uint64_t kSnapshotsPerPage = 64;

}  // namespace

Figures ListSnapshots(objstore::Snapshots snapshots, uint64_t first) {
  AboutToBlock();
  const std::vector<objstore::SnapshotInfo> all = snapshots.List();
  Figures figures;
  for (uint64_t i = first; i < all.size() && i - first < kSnapshotsPerPage; ++i) {
    const objstore::SnapshotInfo& info = all[i];
    const auto seconds = static_cast<uint64_t>(std::chrono::system_clock::to_time_t(info.time));
    figures.insert(figures.end(),
                   {{"name", info.name},
                    {"timestamp_seconds", info.damaged ? Figure::Value() : Figure::Value(seconds)},
                    {"freed_bytes", info.freed_bytes},
                    {"scheduled", info.scheduled},
                    {"damaged", info.damaged}});
  }
  return figures;
}

Result<Figures> CreateSnapshot(objstore::Snapshots snapshots, std::string_view name) {
  ASSIGN_OR_RETURN(const objstore::SnapshotInfo made, snapshots.Create(name));
  log::Info("created the snapshot {}", Quoted(made.name));
  Figures figures = {{"name", made.name}};
  if (const Result<bool> hidden = snapshots.DirectoryIsHidden(); hidden.ok() && *hidden) {
    figures.push_back({"hidden_by", snapshots.directory()});
  }
  return figures;
}

Status DeleteSnapshot(objstore::Snapshots snapshots, std::string_view name) {
  RETURN_IF_ERROR(snapshots.Delete(name));
  log::Info("deleted the snapshot {}", Quoted(name));
  return {};
}

Result<Figures> FreezeStore(objstore::Snapshots snapshots) {
  ASSIGN_OR_RETURN(const std::string path, snapshots.Freeze());
  log::Info("made an image of the slow directory in {}", Quoted(path));
  return Figures{{"path", path}};
}

}  // namespace hotrapfs::mount
