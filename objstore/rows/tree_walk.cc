#include "objstore/rows/tree_walk.h"

#include <algorithm>
#include <vector>

#include "base/id_set.h"

namespace hotrapfs::objstore {
namespace {

// A directory is read in pages, so that no scan stays open while the visitor runs.
constexpr size_t kEntriesPerPage = 1024;
// A guessed path is only for a message, and not worth a long search.
constexpr int kMaxEntriesSearched = 100'000;

}  // namespace

Status WalkDirectory(const RowStore& rows, const Inode& directory, WalkVisitor visit,
                     DamageVisitor damaged) {
  std::vector<Entry> page;
  do {
    const uint64_t first_cookie = page.empty() ? 0 : page.back().cookie + 1;
    page.clear();
    const Status scanned = rows.ScanEntries(directory, first_cookie, [&](const Entry& entry) {
      page.push_back(entry);
      return page.size() < kEntriesPerPage;
    });
    RETURN_IF_ERROR(scanned.code() == EBADMSG ? damaged(directory.id, "", scanned) : scanned);
    for (const Entry& entry : page) {
      const Result<Inode> inode = rows.GetInode(entry.id);
      if (inode.code() == ENOENT) continue;
      if (inode.code() != EBADMSG) RETURN_IF_ERROR(inode.status());
      RETURN_IF_ERROR(inode.ok() ? visit(entry, *inode)
                                 : damaged(entry.parent, entry.name, inode.status()));
    }
  } while (page.size() == kEntriesPerPage);
  return {};
}

Status WalkTree(const RowStore& rows, InodeId top, WalkVisitor visit, DamageVisitor damaged) {
  std::vector<InodeId> pending = {top};
  IdSet entered;  // a rename under way, or damage, can show a directory twice
  entered.Add(Number(top));
  const auto visit_and_note = [&](const Entry& entry, const Inode& inode) {
    if (inode.is_directory()) {
      if (entered.Contains(Number(inode.id))) return Status();
      entered.Add(Number(inode.id));
      pending.push_back(inode.id);
    }
    return visit(entry, inode);
  };
  while (!pending.empty()) {
    const Result<Inode> directory = rows.GetDirectory(pending.back());
    pending.pop_back();
    if (directory.code() == ENOENT) continue;
    RETURN_IF_ERROR(directory.status());
    const auto earlier = static_cast<ptrdiff_t>(pending.size());
    RETURN_IF_ERROR(WalkDirectory(rows, *directory, visit_and_note, damaged));
    std::reverse(pending.begin() + earlier, pending.end());  // the first one listed is next
  }
  return {};
}

std::optional<std::string> GuessPath(const RowStore& rows, InodeId id) {
  std::string path;
  int budget = kMaxEntriesSearched;
  while (id != kRootInode) {
    const Result<Inode> inode = rows.GetInode(id);
    if (!inode.ok()) return std::nullopt;
    const Result<Inode> parent = rows.GetDirectory(inode->parent);
    if (!parent.ok()) return std::nullopt;
    std::string name;
    const Status scanned = rows.ScanEntries(*parent, 0, [&](const Entry& entry) {
      if (entry.id == id) name = entry.name;
      return --budget > 0 && name.empty();
    });
    if (!scanned.ok() || name.empty() || budget <= 0) return std::nullopt;
    path.insert(0, "/" + name);
    id = parent->id;
  }
  return path;
}

}  // namespace hotrapfs::objstore
