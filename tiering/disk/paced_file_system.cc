#include "tiering/disk/paced_file_system.h"

#include <algorithm>

#include "tiering/disk/store_file_system.h"

namespace hotrapfs::tiering {
namespace {

class PacedFile final : public AppendOnlyFile {
 public:
  PacedFile(std::unique_ptr<rocksdb::FSWritableFile> file, Traffic& traffic, Pacer& pacer)
      : AppendOnlyFile(std::move(file)), traffic_(traffic), pacer_(pacer) {}

  rocksdb::IOStatus Close(const rocksdb::IOOptions& options,
                          rocksdb::IODebugContext* debug) override {
    target()->InvalidateCache(0, 0).PermitUncheckedError();
    return target()->Close(options, debug);
  }

 private:
  rocksdb::IOStatus Write(rocksdb::Slice data) override {
    traffic_.NoteWrite(data.size());
    rocksdb::IOStatus status = target()->Append(data, {}, nullptr);
    size_ += data.size();
    for (uint64_t piece = 0; status.ok() && sent_ + (piece = pacer_.piece_bytes()) <= size_;) {
      sent_ += piece;
      status = Send();
      if (status.ok() && pacer_.yielding()) {
        status = Send();
        pacer_.Pause(piece);
      }
    }
    return status;
  }

  // Waits for what is on its way to the disk, then sends the rest up to sent_.
  rocksdb::IOStatus Send() { return target()->RangeSync(0, sent_, {}, nullptr); }

  Traffic& traffic_;
  Pacer& pacer_;
  uint64_t size_ = 0;
  uint64_t sent_ = 0;
};

class PacedFileSystem final : public StoreFileSystem {
 public:
  PacedFileSystem(const std::shared_ptr<rocksdb::FileSystem>& base, Traffic& traffic, Pacer& pacer)
      : StoreFileSystem(base, traffic), pacer_(pacer) {}

  rocksdb::IOStatus NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                                    std::unique_ptr<rocksdb::FSWritableFile>* file,
                                    rocksdb::IODebugContext* debug) override {
    rocksdb::FileOptions waiting = options;
    waiting.strict_bytes_per_sync = true;  // makes RangeSync wait for the piece before
    rocksdb::IOStatus status = StoreFileSystem::NewWritableFile(path, waiting, file, debug);
    if (status.ok()) *file = std::make_unique<PacedFile>(std::move(*file), traffic(), pacer_);
    return status;
  }

  rocksdb::IOStatus DeleteFile(const std::string& path, const rocksdb::IOOptions& options,
                               rocksdb::IODebugContext* debug) override {
    traffic().NoteUse();
    return target()->DeleteFile(path, options, debug);
  }

 private:
  Pacer& pacer_;
};

}  // namespace

std::shared_ptr<rocksdb::FileSystem> NewPacedFileSystem(
    const std::shared_ptr<rocksdb::FileSystem>& base, Traffic& traffic, Pacer& pacer) {
  return std::make_shared<PacedFileSystem>(base, traffic, pacer);
}

}  // namespace hotrapfs::tiering
