#include "objstore/rows/sort_keys.h"

#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <vector>

#include "objstore/rows/format.h"

namespace hotrapfs::objstore {
namespace {

// Starting a scan costs about as much as stepping over this many rows.
constexpr int kRowsPerSeek = 16;

// Visits the inode or object rows with these numbers. It scans, because that is faster for
// neighbours and leaves the row cache alone. Rows that cannot be read are left out.
void VisitRows(tiering::RowScan scan, format::Kind kind, const IdSet& numbers,
               absl::FunctionRef<void(uint64_t number, std::string_view value)> visit) {
  const std::vector<uint64_t> wanted = numbers.ToVector();
  for (auto next = wanted.begin(); next != wanted.end();) {
    int skipped = 0;
    const auto step = [&](std::string_view key, std::string_view value) {
      const std::optional<format::Key> fields = format::DecodeKey(key);
      if (!fields) return true;
      next = std::lower_bound(next, wanted.end(), fields->owner);
      if (next != wanted.end() && *next == fields->owner) {
        visit(*next++, value);
        skipped = 0;
      }
      return next != wanted.end() && ++skipped <= kRowsPerSeek;
    };
    const Status status =
        scan(format::FirstKey(kind, *next), format::FirstKey(kind, wanted.back() + 1), step);
    if (!status.ok() || skipped <= kRowsPerSeek) return;
  }
}

}  // namespace

void FindSortKeys(tiering::RowScan scan, const IdSet& ids,
                  absl::FunctionRef<void(uint64_t id, const tiering::SortKey&)> found) {
  std::vector<std::pair<uint64_t, ObjectOwner>> owners;
  IdSet files;
  VisitRows(scan, format::Kind::kObject, ids, [&](uint64_t id, std::string_view value) {
    const std::optional<ObjectRow> object = format::DecodeObject(value);
    if (!object || !object->owner) return;
    owners.emplace_back(id, *object->owner);
    files.Add(Number(object->owner->inode));
  });
  absl::flat_hash_map<InodeId, InodeId> parents;
  VisitRows(scan, format::Kind::kInode, files, [&](uint64_t number, std::string_view value) {
    if (const std::optional<Inode> file = format::DecodeInode(InodeId{number}, value)) {
      parents[file->id] = file->parent;
    }
  });
  for (const auto& [id, owner] : owners) {
    if (const auto parent = parents.find(owner.inode); parent != parents.end()) {
      found(id, {Number(parent->second), Number(owner.inode), owner.chunk});
    }
  }
}

}  // namespace hotrapfs::objstore
