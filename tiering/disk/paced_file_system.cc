#include "tiering/disk/paced_file_system.h"

#include <algorithm>
#include <atomic>

#include "tiering/disk/local_file_system.h"
#include "tiering/disk/store_file_system.h"

namespace hotrapfs::tiering {
namespace {

// With less than a few slow tables free, the free space must be known exactly.
constexpr uint64_t kNearlyFullBytes = 2 * kGiB;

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
    rocksdb::IOStatus status = target()->DeleteFile(path, options, debug);
    deleted_since_counted_ = true;
    return status;
  }

  rocksdb::IOStatus GetFreeSpace(const std::string& path, const rocksdb::IOOptions& options,
                                 uint64_t* bytes, rocksdb::IODebugContext* debug) override {
    rocksdb::IOStatus status = target()->GetFreeSpace(path, options, bytes, debug);
    const uint64_t written = traffic().totals().written_bytes;
    const uint64_t uncounted = Excess(written, counted_written_bytes_);
    if (!status.ok() || *bytes >= kNearlyFullBytes + uncounted) return status;
    counted_written_bytes_ = written;
    const bool changed = deleted_since_counted_.exchange(false) || uncounted > 0;
    if (!changed || !UpdateFreeSpace(path)) return status;
    return target()->GetFreeSpace(path, options, bytes, debug);
  }

 private:
  Pacer& pacer_;
  std::atomic<uint64_t> counted_written_bytes_ = 0;
  std::atomic<bool> deleted_since_counted_ = false;
};

}  // namespace

std::shared_ptr<rocksdb::FileSystem> NewPacedFileSystem(
    const std::shared_ptr<rocksdb::FileSystem>& base, Traffic& traffic, Pacer& pacer) {
  return std::make_shared<PacedFileSystem>(base, traffic, pacer);
}

}  // namespace hotrapfs::tiering
