#pragma once

#include <absl/functional/function_ref.h>

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "base/id_set.h"
#include "tiering/snapshot/snapshot_files.h"
#include "tiering/snapshots.h"

namespace hotrapfs::tiering {

// What stays in memory of one snapshot. Immutable.
struct Snapshot {
  SnapshotInfo info;
  std::string file_name;
  std::vector<Manifest::File> tables;
  std::string summary_key;
  std::string summary_value;
};
using SnapshotRef = std::shared_ptr<const Snapshot>;

// All the snapshots at one moment, and what they need. Each one's objects are stored as their
// difference from those of the one before, so memory follows the changes and not the number of
// snapshots. Thread-safe for readers only.
class SnapshotSet {
 public:
  // One of the rows' tables, in the safepoint's directories.
  struct KeptTable {
    uint64_t size_bytes = 0;
    uint32_t snapshots = 0;
  };

  // It must be the newest.
  void Add(SnapshotRef snapshot, IdSet objects);
  void Remove(const Snapshot& snapshot);
  void set_changed(WallTime time) { list_.changed = time; }

  // Oldest first.
  const std::vector<SnapshotRef>& snapshots() const { return snapshots_; }
  const SnapshotList& list() const { return list_; }
  // Null if there is none.
  SnapshotRef Named(std::string_view name) const;
  SnapshotRef InSlot(uint32_t slot) const;
  // The first free slot at or after this number, modulo their count.
  uint32_t FreeSlot(uint64_t number) const;

  // What any of them needs.
  const IdSet& objects() const { return objects_; }
  const std::map<std::string, KeptTable>& tables() const { return tables_; }
  // Visits each snapshot with its objects, oldest first.
  void ForEach(absl::FunctionRef<void(const Snapshot&, const IdSet& objects)> visit) const;
  // "the snapshots 'a', 'b'", of those that need any of `ids`. Empty if none does.
  std::string DescribeUsersOf(const IdSet& ids) const;

 private:
  std::vector<SnapshotRef> snapshots_;
  std::vector<std::shared_ptr<const IdSet>> differences_;  // for each, from the one before
  SnapshotList list_;
  IdSet newest_objects_;
  IdSet objects_;
  std::map<std::string, KeptTable> tables_;
};

}  // namespace hotrapfs::tiering
