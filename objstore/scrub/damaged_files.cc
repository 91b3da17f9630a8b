#include "objstore/scrub/damaged_files.h"

#include <map>
#include <utility>

#include "objstore/rows/tree_walk.h"

namespace hotrapfs::objstore {

Status FindFilesUsing(const RowStore& rows, const IdSet& objects, Progress progress,
                      absl::FunctionRef<void(const std::string& path)> visit) {
  std::map<InodeId, std::pair<InodeId, std::string>> directories;  // each one's parent and name
  const auto report = [&](InodeId parent, const std::string& name) {
    std::string path = "/" + name;
    for (auto above = directories.find(parent); above != directories.end();
         above = directories.find(above->second.first)) {
      path.insert(0, "/" + above->second.second);
    }
    visit(path);
  };

  Step step{"finding the damaged files", Step::Unit::kFiles, 0, rows.superblock().inodes};
  const auto each = [&](const Entry& entry, const Inode& inode) {
    step.total = std::max(step.total, ++step.done);
    if (!progress(step)) return Status(ECANCELED);
    if (inode.is_directory()) directories.try_emplace(inode.id, entry.parent, entry.name);
    if (!inode.is_file()) return Status();
    bool damaged = false;
    const Status status = rows.ForEachExtent(inode, [&](uint64_t, const Extent& extent) {
      damaged |= extent.lost() || objects.Contains(Number(extent.object));
    });
    if (damaged || status.code() == EBADMSG) report(entry.parent, entry.name);
    return status.code() == EBADMSG ? Status() : status;
  };
  return WalkTree(rows, kRootInode, each,
                  [&](InodeId parent, const std::string& name, const Status&) {
                    report(parent, name);
                    return Status();
                  });
}

}  // namespace hotrapfs::objstore
