#pragma once

#include <absl/functional/function_ref.h>

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/id_set.h"
#include "objstore/copy/export_tree.h"
#include "objstore/rows/row_store.h"
#include "objstore/spill/external_sort.h"

namespace hotrapfs::objstore {

// One thing for an export to do: to write an extent of a file, to give a file a name, or both.
struct ExportStep {
  bool names_file() const { return !file.name.empty(); }

  ExportName file;
  uint64_t chunk = 0;
  Extent extent;                 // of length 0 if there is none
  tiering::RecordPointer place;  // of the extent's object
};

// Puts the work of an export in the order that the data has on the disks, in bounded memory. Each
// name of a file comes with the extent that lies last, and so after all the others.
class ExportQueue {
 public:
  ExportQueue(const RowStore& rows, const Workspace& workspace) : rows_(rows), sort_(workspace) {}

  // Any name but a directory's.
  Status Add(const ExportName& name, const Inode& inode);
  // A failure of the queue itself, as opposed to that of one file.
  const Status& status() const { return status_; }

  // Visits every step with the bytes of its extent, or the reason why they cannot be read.
  using Visitor = absl::FunctionRef<Status(const ExportStep&, const Result<std::string_view>&)>;
  Status Drain(Visitor visit);

 private:
  void Push(const ExportStep& step);
  Status VisitBatch(const std::vector<ExportStep>& steps, Visitor visit);
  // `object` is what the engine has read ahead for the extent, if anything.
  Result<std::string_view> BytesOf(const Extent& extent, std::optional<std::string_view> object);

  const RowStore& rows_;
  ExternalSort sort_;
  IdSet linked_;  // files with several names whose extents have been added
  Status status_;
  std::string buffer_;
};

}  // namespace hotrapfs::objstore
