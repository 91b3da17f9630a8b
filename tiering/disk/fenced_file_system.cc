#include "tiering/disk/fenced_file_system.h"

#include <rocksdb/file_system.h>

#include <utility>

#include "base/text.h"
#include "tiering/disk/label_files.h"

namespace hotrapfs::tiering {
namespace {

class FencedFileSystem final : public rocksdb::FileSystemWrapper {
 public:
  using IOStatus = rocksdb::IOStatus;
  using Path = const std::string&;
  using IOOptions = const rocksdb::IOOptions&;
  using Debug = rocksdb::IODebugContext*;

  FencedFileSystem(const std::shared_ptr<rocksdb::FileSystem>& base, Path root, Label ours)
      : FileSystemWrapper(base), slow_(root, base), ours_(std::move(ours)) {}

  const char* Name() const override { return "hotrapfs.Fenced"; }

  IOStatus NewWritableFile(Path path, const rocksdb::FileOptions& options,
                           std::unique_ptr<rocksdb::FSWritableFile>* file, Debug debug) override {
    return IfOurs([&] { return target()->NewWritableFile(path, options, file, debug); });
  }
  IOStatus CreateDirIfMissing(Path path, IOOptions options, Debug debug) override {
    return IfOurs([&] { return target()->CreateDirIfMissing(path, options, debug); });
  }
  IOStatus RenameFile(Path from, Path to, IOOptions options, Debug debug) override {
    return IfOurs([&] { return target()->RenameFile(from, to, options, debug); });
  }
  IOStatus DeleteFile(Path path, IOOptions options, Debug debug) override {
    return IfOurs([&] { return target()->DeleteFile(path, options, debug); });
  }

 private:
  IOStatus IfOurs(absl::FunctionRef<IOStatus()> change) const {
    const Status ours = CheckSlowDirectoryIsOurs(slow_, ours_);
    return ours.ok() ? change() : IOStatus::IOError(ours.message());
  }

  const Disk slow_;
  const Label ours_;
};

}  // namespace

Status CheckSlowDirectoryIsOurs(const Disk& slow, const Label& ours) {
  const Result<Label> label = LabelFiles::Read(slow).label;
  if (!label.ok()) {
    return Error(EIO, "the label of the slow directory cannot be read ({}); is its disk mounted?",
                 label.status().message());
  }
  if (label->store_id != ours.store_id)
    return Error(ESTALE, "the slow directory belongs to another store now");
  if (label->epoch == ours.epoch) return {};
  if (label->epoch < ours.epoch)
    return Error(ESTALE, "the slow directory has been replaced by an older copy");
  return Error(
      ESTALE,
      "the store has been recovered into another fast directory, so this mount may no longer "
      "change the slow one; unmount it, and save its changes with `hotrapfs export`");
}

std::shared_ptr<rocksdb::FileSystem> NewFencedFileSystem(
    const std::shared_ptr<rocksdb::FileSystem>& base, const std::string& root, const Label& ours) {
  return std::make_shared<FencedFileSystem>(base, root, ours);
}

}  // namespace hotrapfs::tiering
