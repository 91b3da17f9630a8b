#include "objstore/placement.h"

#include <span>
#include <vector>

#include "base/blocking.h"
#include "objstore/rows/file_ranges.h"
#include "objstore/rows/tree_walk.h"
#include "objstore/volume/volume.h"

namespace hotrapfs::objstore {
namespace {

// Enough to fill several slow tables, in about 25 MiB of memory.
constexpr size_t kObjectsPerCompaction = 256 * 1024;

using InodeVisitor = absl::FunctionRef<Status(const Inode&)>;

// Visits `top` and each inode below it, once.
Status ForEachInode(const RowStore& rows, InodeId top, Progress progress, InodeVisitor visit) {
  AboutToBlock();
  ASSIGN_OR_RETURN(const Inode first, rows.GetInode(top));
  RETURN_IF_ERROR(visit(first));
  if (!first.is_directory()) return {};
  IdSet linked;
  Step step{"scanning", Step::Unit::kFiles};
  const auto each = [&](const Entry&, const Inode& inode) {
    if (!progress(step)) return Status(ECANCELED);
    ++step.done;
    if (!inode.is_directory() && inode.link_count > 1) {
      if (linked.Contains(Number(inode.id))) return Status();
      linked.Add(Number(inode.id));
    }
    return visit(inode);
  };
  return WalkTree(rows, top, each,
                  [](InodeId, const std::string&, const Status& damage) { return damage; });
}

Status Tally(Volume& volume, const Inode& file, Whereabouts& where) {
  uint64_t fast_bytes = volume.dirty.Summarize(file.id).bytes;
  uint64_t slow_bytes = 0;
  RETURN_IF_ERROR(volume.rows.ForEachExtent(file, [&](uint64_t, const Extent& extent) {
    if (extent.lost()) return;
    const bool fast = volume.engine.Where(extent.object) == tiering::Tier::kFast;
    (fast ? fast_bytes : slow_bytes) += extent.length;
  }));
  ++(slow_bytes == 0 ? where.fast_files : fast_bytes == 0 ? where.slow_files : where.mixed_files);
  if (file.pinned) ++where.pinned_files;
  where.fast_bytes += fast_bytes;
  where.slow_bytes += slow_bytes;
  return {};
}

struct Selection {
  IdSet inodes;
  IdSet objects;
  uint64_t unpinned_bytes = 0;  // of the objects
};

Status SealTree(Volume& volume, InodeId top) {
  if (volume.engine.read_only()) return Status(EROFS);
  ASSIGN_OR_RETURN(const Inode first, volume.rows.GetInode(top));
  return first.is_directory() ? volume.sealer.SealAll() : volume.sealer.Seal(top);
}

Result<Selection> Select(Volume& volume, InodeId top, Progress progress) {
  RETURN_IF_ERROR(SealTree(volume, top));
  const IdSet pinned = volume.engine.PinnedObjects();
  Selection selection;
  const auto add_object = [&](uint64_t, const Extent& extent) {
    const uint64_t id = Number(extent.object);
    if (extent.lost() || selection.objects.Contains(id)) return;
    selection.objects.Add(id);
    if (!pinned.Contains(id)) selection.unpinned_bytes += extent.object_size;
  };
  RETURN_IF_ERROR(ForEachInode(volume.rows, top, progress, [&](const Inode& inode) {
    selection.inodes.Add(Number(inode.id));
    return volume.rows.ForEachExtent(inode, add_object);
  }));
  return selection;
}

// Changes what fits in one Edit, and returns how many of `ids` are done. `*next_chunk` is where
// the first of the others goes on.
Result<size_t> SetSomePinned(Volume& volume, std::span<const uint64_t> ids, bool pinned,
                             uint64_t* next_chunk) {
  ASSIGN_OR_RETURN(Edit edit, volume.BeginEdit(tiering::Intent::kKeep));
  size_t done = 0;
  for (; done < ids.size() && !edit.full(); ++done, *next_chunk = 0) {
    const Result<Inode*> inode = edit.Change(InodeId{ids[done]});
    if (inode.code() == ENOENT) continue;
    RETURN_IF_ERROR(inode.status());
    (*inode)->pinned = pinned;
    ASSIGN_OR_RETURN(const bool whole, RepinStep(edit, **inode, next_chunk));
    if (!whole) break;
  }
  RETURN_IF_ERROR(edit.Commit());
  return done;
}

Status SetPinned(Volume& volume, const IdSet& inodes, bool pinned, Progress progress) {
  const std::vector<uint64_t> ids = inodes.ToVector();
  Step step{pinned ? "pinning" : "unpinning", Step::Unit::kFiles, 0, ids.size()};
  for (uint64_t next_chunk = 0; step.done < step.total;) {
    if (!progress(step)) return Status(ECANCELED);
    ASSIGN_OR_RETURN(const size_t done,
                     SetSomePinned(volume, std::span(ids).subspan(step.done), pinned, &next_chunk));
    step.done += done;
  }
  return volume.engine.Sync();
}

Status WarmObjects(Volume& volume, const IdSet& objects, Progress progress) {
  return volume.engine.Warm(objects, [&](uint64_t done, uint64_t total) {
    return progress({"fetching", Step::Unit::kOther, done, total});
  });
}

}  // namespace

Result<Whereabouts> Placement::Where(InodeId top, Progress progress) {
  Whereabouts where;
  RETURN_IF_ERROR(ForEachInode(volume_.rows, top, progress, [&](const Inode& inode) {
    return inode.is_file() ? Tally(volume_, inode, where) : Status();
  }));
  return where;
}

std::optional<std::string> Placement::PathOf(InodeId file) { return GuessPath(volume_.rows, file); }

Status Placement::Pin(InodeId top, Progress progress) {
  // Deleted files may still have pins, also on objects that these files share.
  RETURN_IF_ERROR(volume_.orphans.FreeQueued().status());
  ASSIGN_OR_RETURN(const Selection selection, Select(volume_, top, progress));
  RETURN_IF_ERROR(volume_.engine.CheckPinFits(selection.unpinned_bytes));
  RETURN_IF_ERROR(SetPinned(volume_, selection.inodes, true, progress));
  return WarmObjects(volume_, selection.objects, progress);
}

Status Placement::Unpin(InodeId top, Progress progress) {
  ASSIGN_OR_RETURN(const Selection selection, Select(volume_, top, progress));
  return SetPinned(volume_, selection.inodes, false, progress);
}

Status Placement::Warm(InodeId top, Progress progress) {
  ASSIGN_OR_RETURN(const Selection selection, Select(volume_, top, progress));
  return WarmObjects(volume_, selection.objects, progress);
}

Status Placement::Evict(InodeId top, Progress progress) {
  // A rewrite that ended later would put its chunk back on the fast tier.
  RETURN_IF_ERROR(SealTree(volume_, top));
  volume_.consolidator.FinishQueued([&] { return progress({"evicting"}); });
  ASSIGN_OR_RETURN(const Selection selection, Select(volume_, top, progress));
  if (!progress({"evicting"})) return Status(ECANCELED);
  return volume_.engine.Evict(selection.objects);
}

Status Placement::Compact(InodeId top, Progress progress) {
  ASSIGN_OR_RETURN(Selection selection, Select(volume_, top, progress));
  Step step{"compacting", Step::Unit::kOther, 0, selection.objects.size()};
  std::vector<ObjectId> order;
  const auto compact = [&] {
    Status status = volume_.engine.Compact(order, [&](uint64_t done, uint64_t) {
      return progress({step.stage, step.unit, step.done + done, step.total});
    });
    step.done += std::exchange(order, {}).size();
    return status;
  };
  const auto add_object = [&](uint64_t, const Extent& extent) {
    // A shared object lies with the first file that uses it.
    if (!selection.objects.Contains(Number(extent.object))) return;
    selection.objects.Remove(Number(extent.object));
    order.push_back(extent.object);
  };
  const auto report = [&](const Step&) { return progress(step); };
  const auto add_file = [&](const Inode& inode) -> Status {
    RETURN_IF_ERROR(volume_.rows.ForEachExtent(inode, add_object));
    return order.size() >= kObjectsPerCompaction ? compact() : Status();
  };
  RETURN_IF_ERROR(ForEachInode(volume_.rows, top, report, add_file));
  return compact();
}

}  // namespace hotrapfs::objstore
