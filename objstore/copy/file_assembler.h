#pragma once

#include <absl/container/flat_hash_map.h>

#include <string>
#include <string_view>

#include "base/id_set.h"
#include "base/unique_fd.h"
#include "objstore/copy/export_queue.h"

namespace hotrapfs::objstore {

// Writes the regular files of an export, whose extents come in any order. A file of several extents
// grows in a staging directory in the copy's root, and gets its name with the last of them. So an
// export that ends early leaves no partial file under a real name.
class FileAssembler {
 public:
  struct Outcome {
    bool whole() const { return damage.ok() && write_failure.ok(); }

    Status damage;  // the first failure to read the file
    Status write_failure;
    uint64_t missing_bytes = 0;
    uint64_t written_bytes = 0;
  };

  FileAssembler(const RowStore& rows, int root_fd) : rows_(rows), root_fd_(root_fd) {}
  ~FileAssembler() { Finish(); }

  // For a step that has no name. A failure is also kept for Complete to give.
  Status Stage(const ExportStep& step, const Result<std::string_view>& bytes);
  // For a step that has one: makes the file in `directory_fd`, whole or not. If even that fails,
  // another name of the file may be tried.
  Result<Outcome> Complete(const ExportStep& step, const Inode& inode,
                           const Result<std::string_view>& bytes, int directory_fd);
  // Removes the staging directory, with whatever has got no name.
  void Finish();

  uint64_t bytes() const { return bytes_; }
  // For a file that the caller removes.
  void Uncount(uint64_t written_bytes) { bytes_ = Excess(bytes_, written_bytes); }

 private:
  Status MakeStaging();
  Result<int> OpenStaged(InodeId id);
  Result<UniqueFd> GiveName(const ExportName& file, int directory_fd);
  Status Write(const Result<int>& fd, const ExportStep& step,
               const Result<std::string_view>& bytes);

  const RowStore& rows_;
  const int root_fd_;
  std::string staging_name_;
  UniqueFd staging_;
  IdSet staged_;
  InodeId open_id_{};
  UniqueFd open_fd_;
  absl::flat_hash_map<InodeId, Outcome> spoilt_;  // files that lack something, until Complete
  uint64_t bytes_ = 0;
};

}  // namespace hotrapfs::objstore
