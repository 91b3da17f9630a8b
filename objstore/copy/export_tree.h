#pragma once

#include <span>
#include <string>
#include <utility>
#include <vector>

#include "base/status.h"
#include "base/unique_fd.h"
#include "objstore/rows/row_types.h"
#include "objstore/spill/paged_array.h"

namespace hotrapfs::objstore {

// A name in the copy. Directories are numbered as ExportTree::AddDirectory got them.
struct ExportName {
  InodeId id{};  // what it is a copy of
  uint64_t directory = 0;
  std::string name;
};

// A list of names in the pages of a PagePool.
class ExportNames {
 public:
  explicit ExportNames(PagePool& pool) : pool_(pool), items_(pool), names_(pool) {}

  uint64_t size() const { return items_.size(); }
  void Add(const ExportName& name) {
    items_.Append({name.id, name.directory, names_.Add(name.name)});
  }
  Result<ExportName> Get(uint64_t index) const;

 private:
  struct Item {
    InodeId id{};
    uint64_t directory = 0;
    PagedStrings::Ref name;
  };

  const PagePool& pool_;
  PagedArray<Item> items_;
  PagedStrings names_;
};

// Makes `path`, or takes it if it is empty, as the copy of the root.
Result<UniqueFd> CreateExportRoot(const std::string& path);

// The plain directories that an export fills. They are reached name by name, so no path is too long
// and no symlink is followed.
class ExportTree {
 public:
  static constexpr uint64_t kRoot = 0;

  ExportTree(UniqueFd root, PagePool& pool);

  // Each comes after its parent. The root is "." in itself.
  const ExportNames& directories() const { return directories_; }
  // Gives it the next number, even if it cannot be made. It stays private until SetAttributes.
  Status AddDirectory(const ExportName& directory);

  // A descriptor that is good until the next call.
  Result<int> Open(uint64_t directory);
  // One that the caller may keep.
  Result<UniqueFd> OpenToKeep(uint64_t directory);
  std::string PathOf(uint64_t directory, const std::string& name) const;

  int root() const { return root_.get(); }
  Status Sync();

 private:
  // From the root down.
  Result<std::vector<std::string>> NamesOf(uint64_t directory) const;

  UniqueFd root_;
  ExportNames directories_;
  uint64_t open_directory_ = kRoot;
  UniqueFd open_fd_;
};

// Gives a file that the caller has made the owner, xattrs, mode and times of `inode`, as many of
// them as it can. Returns the first failure.
Status SetAttributes(int directory_fd, const std::string& name, const Inode& inode,
                     std::span<const Xattr> xattrs);

// Preallocates the room that `inode` has, as far as the destination can, and gives the copy its
// chattr flags. Call it last of all: the room must not crowd out data, and the flags forbid
// changes.
Status SetRoomAndFlags(int directory_fd, const std::string& name, const Inode& inode);

}  // namespace hotrapfs::objstore
