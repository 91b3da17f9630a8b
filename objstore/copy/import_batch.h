#pragma once

#include <memory>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "objstore/basics/copy_report.h"
#include "objstore/basics/invalidator.h"
#include "objstore/copy/source_file.h"
#include "objstore/data/object_writer.h"
#include "objstore/volume/volume.h"

namespace hotrapfs::objstore {

// An inode that an import makes or has found. It has no number until a batch has made it. Until it
// has a name it is an orphan, kept alive by a lookup that this holds. So it is freed if the import
// ends early.
struct ImportedInode {
  explicit ImportedInode(Volume& owner, InodeId found = {}) : volume(owner), id(found) {}
  ImportedInode(const ImportedInode&) = delete;
  ~ImportedInode() {
    if (held) volume.Forget(id, 1);
  }

  Volume& volume;
  InodeId id;
  bool held = false;
  bool takes_links = true;  // false if chattr protected it before this import
};

// One step of an import. A small file is a single item, and a large one several.
struct ImportItem {
  enum class Action {
    kCreate,           // from `attributes` and `xattrs`
    kExtend,           // add chunks or a name
    kFinishDirectory,  // give a directory its `attributes` and `xattrs`, now that it is filled
  };

  Action action = Action::kExtend;
  std::shared_ptr<ImportedInode> inode;
  std::shared_ptr<ImportedInode> parent;
  std::string name;  // empty while the file is not whole
  std::string path;  // for reports
  Inode attributes;
  std::vector<Xattr> xattrs;
  std::vector<SourceChunk> chunks;
};

// Stores many items in one commit.
class ImportBatch {
 public:
  ImportBatch(Volume& volume, Invalidator invalidate, CopyReport& report)
      : volume_(volume), invalidate_(invalidate), report_(report) {}

  // Whether it should be committed once it also has this many bytes of data.
  bool full(uint64_t more_bytes = 0) const;
  void Add(ImportItem item);
  // Leaves the batch empty.
  Status Commit();

 private:
  // Returns false if an object that it matched was deleted meanwhile.
  Result<bool> TryCommit();
  Status Apply(Edit& edit, ImportItem& item, std::span<const ObjectRef> objects);
  Result<Inode*> FindPlace(Edit& edit, const ImportItem& item);
  Status FinishDirectory(Edit& edit, const ImportItem& item);
  void UpdateHolds();

  Volume& volume_;
  const Invalidator invalidate_;
  CopyReport& report_;
  std::vector<ImportItem> items_;
  uint64_t chunks_ = 0;
  uint64_t data_bytes_ = 0;
  uint64_t row_bytes_ = 0;
  uint64_t pinned_bytes_ = 0;
  std::vector<std::pair<ImportedInode*, bool>> orphan_changes_;
  std::set<std::pair<InodeId, std::string>> changed_;
};

}  // namespace hotrapfs::objstore
