#pragma once

#include <rocksdb/file_system.h>

#include <atomic>
#include <memory>
#include <string>
#include <utility>

namespace hotrapfs::test {

// Fails every read that touches one byte of the files whose paths contain `part`.
class BadSectorFileSystem final : public rocksdb::FileSystemWrapper {
 public:
  explicit BadSectorFileSystem(std::string part = "")
      : FileSystemWrapper(rocksdb::FileSystem::Default()), part_(std::move(part)) {}
  const char* Name() const override { return "BadSector"; }

  void Break(uint64_t byte) { bad_byte_ = byte; }
  void Heal() { bad_byte_ = UINT64_MAX; }

  rocksdb::IOStatus NewRandomAccessFile(const std::string& path,
                                        const rocksdb::FileOptions& options,
                                        std::unique_ptr<rocksdb::FSRandomAccessFile>* file,
                                        rocksdb::IODebugContext* debug) override {
    rocksdb::IOStatus status = target()->NewRandomAccessFile(path, options, file, debug);
    if (status.ok() && path.find(part_) != std::string::npos) {
      *file = std::make_unique<File>(std::move(*file), bad_byte_);
    }
    return status;
  }

 private:
  class File final : public rocksdb::FSRandomAccessFileOwnerWrapper {
   public:
    File(std::unique_ptr<rocksdb::FSRandomAccessFile> file, const std::atomic<uint64_t>& bad_byte)
        : FSRandomAccessFileOwnerWrapper(std::move(file)), bad_byte_(bad_byte) {}

    rocksdb::IOStatus Read(uint64_t offset, size_t size, const rocksdb::IOOptions& options,
                           rocksdb::Slice* got, char* buffer,
                           rocksdb::IODebugContext* debug) const override {
      const uint64_t bad = bad_byte_;
      if (offset <= bad && bad < offset + size) return rocksdb::IOStatus::IOError("bad sector");
      return target()->Read(offset, size, options, got, buffer, debug);
    }

   private:
    const std::atomic<uint64_t>& bad_byte_;
  };

  const std::string part_;
  std::atomic<uint64_t> bad_byte_ = UINT64_MAX;
};

}  // namespace hotrapfs::test
