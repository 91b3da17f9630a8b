#include "tiering/snapshot/snapshot_set.h"

#include <algorithm>

#include "base/text.h"

namespace hotrapfs::tiering {
namespace {

// The members of exactly one of the two.
IdSet Difference(const IdSet& a, const IdSet& b) {
  IdSet difference = (a - b) | (b - a);
  difference.Shrink();
  return difference;
}

}  // namespace

void SnapshotSet::Add(SnapshotRef snapshot, IdSet objects) {
  differences_.push_back(std::make_shared<IdSet>(Difference(objects, newest_objects_)));
  (objects_ |= objects).Shrink();
  newest_objects_ = std::move(objects);
  for (const Manifest::File& file : snapshot->tables) {
    KeptTable& table = tables_[file.name];
    table = {file.size_bytes, table.snapshots + 1};
  }
  list_.snapshots.push_back(snapshot->info);
  snapshots_.push_back(std::move(snapshot));
}

void SnapshotSet::Remove(const Snapshot& snapshot) {
  const auto position = std::find_if(snapshots_.begin(), snapshots_.end(),
                                     [&](const SnapshotRef& one) { return &*one == &snapshot; }) -
                        snapshots_.begin();
  for (const Manifest::File& file : snapshot.tables) {
    if (--tables_[file.name].snapshots == 0) tables_.erase(file.name);
  }
  const auto difference = differences_.begin() + position;
  if (const auto next = difference + 1; next != differences_.end()) {
    *next = std::make_shared<IdSet>(Difference(**next, **difference));
  } else {
    newest_objects_ = Difference(newest_objects_, **difference);
  }
  differences_.erase(difference);
  list_.snapshots.erase(list_.snapshots.begin() + position);
  snapshots_.erase(snapshots_.begin() + position);

  // Whatever is in any snapshot differs somewhere from the one before.
  objects_ = {};
  for (const auto& ids : differences_) objects_ |= *ids;
  objects_.Shrink();
}

SnapshotRef SnapshotSet::Named(std::string_view name) const {
  const auto found = std::find_if(snapshots_.begin(), snapshots_.end(),
                                  [&](const SnapshotRef& one) { return one->info.name == name; });
  return found == snapshots_.end() ? nullptr : *found;
}

SnapshotRef SnapshotSet::InSlot(uint32_t slot) const {
  const auto found = std::find_if(snapshots_.begin(), snapshots_.end(),
                                  [&](const SnapshotRef& one) { return one->info.slot == slot; });
  return found == snapshots_.end() ? nullptr : *found;
}

uint32_t SnapshotSet::FreeSlot(uint64_t number) const {
  while (number % kSnapshotSlots == 0 || InSlot(number % kSnapshotSlots)) ++number;
  return number % kSnapshotSlots;
}

void SnapshotSet::ForEach(absl::FunctionRef<void(const Snapshot&, const IdSet&)> visit) const {
  IdSet objects;
  for (size_t i = 0; i < snapshots_.size(); ++i) {
    objects = Difference(objects, *differences_[i]);
    visit(*snapshots_[i], objects);
  }
}

std::string SnapshotSet::DescribeUsersOf(const IdSet& ids) const {
  constexpr size_t kMostNamed = 5;
  if (objects_.CountCommon(ids) == 0) return "";
  size_t count = 0;
  std::string names;
  ForEach([&](const Snapshot& snapshot, const IdSet& objects) {
    if (objects.CountCommon(ids) == 0 || ++count > kMostNamed) return;
    names += (names.empty() ? "" : ", ") + Quoted(snapshot.info.name);
  });
  if (count > kMostNamed) names += fmt::format(" and {} more", count - kMostNamed);
  return (count == 1 ? "the snapshot " : "the snapshots ") + names;
}

}  // namespace hotrapfs::tiering
