#include "tests/crash/simulated_disk.h"

#include <utility>

#include "base/units.h"
#include "tiering/disk/local_file_system.h"

namespace hotrapfs::test {
namespace {

rocksdb::IOStatus Succeed() { return rocksdb::IOStatus::OK(); }
void ChangeNothing() {}

}  // namespace

class SimulatedDisk::WritableFile final : public rocksdb::FSWritableFileOwnerWrapper {
 public:
  using Bytes = const rocksdb::Slice&;
  using Checksum = const rocksdb::DataVerificationInfo&;

  WritableFile(std::unique_ptr<rocksdb::FSWritableFile> file, SimulatedDisk& disk, std::string path,
               std::shared_ptr<ModelledFile> model)
      : FSWritableFileOwnerWrapper(std::move(file)),
        disk_(disk),
        path_(std::move(path)),
        model_(std::move(model)) {}

  IOStatus Append(Bytes data, Options options, Debug debug) override {
    return disk_.Perform(
        "append", path_, [&] { return target()->Append(data, options, debug); },
        [&] { model_->Write(model_->size(), data.ToStringView()); });
  }
  IOStatus PositionedAppend(Bytes data, uint64_t offset, Options options, Debug debug) override {
    return disk_.Perform(
        "write", path_, [&] { return target()->PositionedAppend(data, offset, options, debug); },
        [&] { model_->Write(offset, data.ToStringView()); });
  }
  IOStatus Append(Bytes data, Options options, Checksum, Debug debug) override {
    return Append(data, options, debug);
  }
  IOStatus PositionedAppend(Bytes data, uint64_t offset, Options options, Checksum,
                            Debug debug) override {
    return PositionedAppend(data, offset, options, debug);
  }
  IOStatus Truncate(uint64_t size, Options options, Debug debug) override {
    return disk_.Perform(
        "truncate", path_, [&] { return target()->Truncate(size, options, debug); },
        [&] { model_->Resize(size); });
  }
  IOStatus Allocate(uint64_t offset, uint64_t length, Options options, Debug debug) override {
    return disk_.Perform(
        "allocate", path_, [&] { return target()->Allocate(offset, length, options, debug); },
        ChangeNothing);
  }
  IOStatus Sync(Options, Debug) override {
    return disk_.Perform("sync", path_, Succeed, [&] { model_->Sync(); });
  }
  IOStatus Fsync(Options options, Debug debug) override { return Sync(options, debug); }
  // These promise nothing, and would only keep the real disk busy.
  IOStatus RangeSync(uint64_t, uint64_t, Options, Debug) override { return Succeed(); }
  IOStatus InvalidateCache(size_t, size_t) override { return Succeed(); }

 private:
  SimulatedDisk& disk_;
  const std::string path_;
  const std::shared_ptr<ModelledFile> model_;
};

class SimulatedDisk::ReadableFile final : public rocksdb::FSRandomAccessFileOwnerWrapper {
 public:
  ReadableFile(std::unique_ptr<rocksdb::FSRandomAccessFile> file, SimulatedDisk& disk,
               std::string path)
      : FSRandomAccessFileOwnerWrapper(std::move(file)), disk_(disk), path_(std::move(path)) {}

  IOStatus Read(uint64_t offset, size_t size, Options options, rocksdb::Slice* result,
                char* scratch, Debug debug) const override {
    return disk_.Perform(
        "read", path_,
        [&] { return target()->Read(offset, size, options, result, scratch, debug); },
        ChangeNothing);
  }

 private:
  SimulatedDisk& disk_;
  const std::string path_;
};

// FSDirectory makes its other ways to sync out of this one.
class SimulatedDisk::Directory final : public rocksdb::FSDirectory {
 public:
  Directory(SimulatedDisk& disk, std::string path) : disk_(disk), path_(std::move(path)) {}

  IOStatus Fsync(Options, Debug) override {
    return disk_.Perform("sync directory", path_, Succeed,
                         [&] { disk_.model_.SyncDirectory(disk_.Relative(path_)); });
  }
  IOStatus Close(Options, Debug) override { return Succeed(); }

 private:
  SimulatedDisk& disk_;
  const std::string path_;
};

using rocksdb::IOStatus;

SimulatedDisk::SimulatedDisk(std::string root)
    : FileSystemWrapper(tiering::LocalFileSystem()), root_(std::move(root)), model_(root_) {}

void SimulatedDisk::SetHook(Hook hook) {
  const std::lock_guard lock(mutex_);
  hook_ = std::move(hook);
}

DiskImage SimulatedDisk::Image(Survival survival) {
  const std::lock_guard lock(mutex_);
  return model_.Image(survival);
}

IOStatus SimulatedDisk::Perform(std::string_view call, Path path,
                                const std::function<IOStatus()>& real,
                                const std::function<void()>& modelled) {
  const std::lock_guard lock(mutex_);
  IOStatus status = hook_ ? hook_({call, Relative(path)}, model_) : Succeed();
  if (status.ok()) status = real();
  if (status.ok()) modelled();
  return status;
}

IOStatus SimulatedDisk::NewWritableFile(Path path, const rocksdb::FileOptions& options,
                                        std::unique_ptr<rocksdb::FSWritableFile>* file,
                                        Debug debug) {
  return Perform(
      "create", path, [&] { return target()->NewWritableFile(path, options, file, debug); },
      [&] {
        std::shared_ptr<ModelledFile> model = model_.OpenFile(Relative(path));
        model->Resize(0);
        *file = std::make_unique<WritableFile>(std::move(*file), *this, path, std::move(model));
      });
}

IOStatus SimulatedDisk::ReopenWritableFile(Path path, const rocksdb::FileOptions& options,
                                           std::unique_ptr<rocksdb::FSWritableFile>* file,
                                           Debug debug) {
  return Perform(
      "reopen", path, [&] { return target()->ReopenWritableFile(path, options, file, debug); },
      [&] {
        *file = std::make_unique<WritableFile>(std::move(*file), *this, path,
                                               model_.OpenFile(Relative(path)));
      });
}

IOStatus SimulatedDisk::NewRandomAccessFile(Path path, const rocksdb::FileOptions& options,
                                            std::unique_ptr<rocksdb::FSRandomAccessFile>* file,
                                            Debug debug) {
  rocksdb::FileOptions buffered = options;
  buffered.use_direct_reads = false;  // a direct read would wait for the real disk to be written
  IOStatus status = target()->NewRandomAccessFile(path, buffered, file, debug);
  if (status.ok()) *file = std::make_unique<ReadableFile>(std::move(*file), *this, path);
  return status;
}

IOStatus SimulatedDisk::NewDirectory(Path path, Options options,
                                     std::unique_ptr<rocksdb::FSDirectory>* directory,
                                     Debug debug) {
  IOStatus status = target()->FileExists(path, options, debug);
  if (status.ok()) *directory = std::make_unique<Directory>(*this, path);
  return status;
}

IOStatus SimulatedDisk::CreateDir(Path path, Options options, Debug debug) {
  return Perform(
      "mkdir", path, [&] { return target()->CreateDir(path, options, debug); },
      [&] { model_.MakeDirectory(Relative(path)); });
}

IOStatus SimulatedDisk::CreateDirIfMissing(Path path, Options options, Debug debug) {
  return Perform(
      "mkdir", path, [&] { return target()->CreateDirIfMissing(path, options, debug); },
      [&] { model_.MakeDirectory(Relative(path)); });
}

IOStatus SimulatedDisk::DeleteDir(Path path, Options options, Debug debug) {
  return Perform(
      "rmdir", path, [&] { return target()->DeleteDir(path, options, debug); },
      [&] { model_.Remove(Relative(path)); });
}

IOStatus SimulatedDisk::DeleteFile(Path path, Options options, Debug debug) {
  return Perform(
      "delete", path, [&] { return target()->DeleteFile(path, options, debug); },
      [&] { model_.Remove(Relative(path)); });
}

IOStatus SimulatedDisk::RenameFile(Path from, Path to, Options options, Debug debug) {
  return Perform(
      "rename to", to, [&] { return target()->RenameFile(from, to, options, debug); },
      [&] {
        model_.Link(Relative(from), Relative(to));
        model_.Remove(Relative(from));
      });
}

IOStatus SimulatedDisk::LinkFile(Path from, Path to, Options options, Debug debug) {
  return Perform(
      "link as", to, [&] { return target()->LinkFile(from, to, options, debug); },
      [&] { model_.Link(Relative(from), Relative(to)); });
}

IOStatus SimulatedDisk::GetFreeSpace(Path path, Options options, uint64_t* bytes, Debug debug) {
  IOStatus status = target()->GetFreeSpace(path, options, bytes, debug);
  if (status.ok() && Relative(path) == "slow") {
    const std::lock_guard lock(mutex_);
    *bytes = std::min(*bytes, Excess(slow_limit_bytes_, model_.BytesIn("slow")));
  }
  return status;
}

}  // namespace hotrapfs::test
