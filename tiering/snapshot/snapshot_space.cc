#include "tiering/snapshot/snapshot_space.h"

#include <set>

namespace hotrapfs::tiering {
namespace {

// `ids` are held in the table.
uint64_t HeldBytes(const Table& table, const IdSet& ids) {
  if (ids.size() == table.use.held.size()) return table.use.held_bytes;
  return ids.empty() ? 0 : table.file->RecordBytes(ids);
}

std::set<std::string_view> TablesOf(const std::optional<Manifest>& safepoint) {
  std::set<std::string_view> names;
  if (!safepoint) return names;
  for (const Manifest::File& file : safepoint->files) names.insert(file.name);
  return names;
}

}  // namespace

void ReleaseHeldObjects(Catalog::Edit& edit, const SnapshotSet& snapshots) {
  for (const TableRef& table : edit.tables().slow()) {
    const IdSet released = table->use.held - snapshots.objects();
    if (released.empty()) continue;
    edit.Change(*table, {table->use.live, table->use.live_bytes, table->use.held - released,
                         Excess(table->use.held_bytes, HeldBytes(*table, released))});
  }
}

uint64_t ReleasableBytes(const TableSet& tables, const SnapshotSet& snapshots) {
  uint64_t bytes = 0;
  for (const TableRef& table : tables.slow()) {
    bytes += HeldBytes(*table, table->use.held - snapshots.objects());
  }
  return bytes;
}

uint64_t EstimateSnapshotDataBytes(const TableSet& tables, const SnapshotSet& snapshots) {
  if (snapshots.objects().empty()) return 0;
  uint64_t bytes = 0;
  for (const TableRef& table : tables.slow()) {
    const IdSet& held = table->use.held;
    if (held.empty()) continue;
    bytes += table->use.held_bytes * held.CountCommon(snapshots.objects()) / held.size();
  }
  return bytes;
}

SnapshotRowBytes RowBytesOf(const SnapshotSet& snapshots,
                            const std::optional<Manifest>& safepoint) {
  const std::set<std::string_view> shared = TablesOf(safepoint);
  SnapshotRowBytes bytes;
  for (const auto& [name, table] : snapshots.tables()) {
    (shared.contains(name) ? bytes.shared : bytes.own) +=
        table.size_bytes * kSafepointDirectories.size();
  }
  return bytes;
}

std::vector<SnapshotInfo> MeasureSnapshots(const TableSet& tables, const SnapshotSet& snapshots,
                                           const std::optional<Manifest>& safepoint) {
  IdSet held;
  for (const TableRef& table : tables.slow()) held |= table->use.held;
  IdSet needed_once;
  IdSet needed_twice;
  snapshots.ForEach([&](const Snapshot&, const IdSet& objects) {
    needed_twice |= needed_once & objects;
    needed_once |= objects & held;
  });
  const IdSet unshared = needed_once - needed_twice;
  const std::set<std::string_view> in_safepoint = TablesOf(safepoint);

  std::vector<SnapshotInfo> measured;
  snapshots.ForEach([&](const Snapshot& snapshot, const IdSet& objects) {
    uint64_t& bytes = measured.emplace_back(snapshot.info).freed_bytes;
    const IdSet own = objects & unshared;
    for (const TableRef& table : tables.SlowCovering(own)) {
      bytes += HeldBytes(*table, table->use.held & own);
    }
    for (const Manifest::File& file : snapshot.tables) {
      if (snapshots.tables().at(file.name).snapshots > 1 || in_safepoint.contains(file.name)) {
        continue;
      }
      bytes += file.size_bytes * kSafepointDirectories.size();
    }
  });
  return measured;
}

}  // namespace hotrapfs::tiering
