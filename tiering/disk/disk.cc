#include "tiering/disk/disk.h"

#include <rocksdb/env.h>
#include <rocksdb/file_system.h>
#include <sys/statvfs.h>

#include <algorithm>

#include "base/blocking.h"
#include "base/units.h"
#include "tiering/disk/rocks_status.h"
#include "tiering/disk/running_checksum.h"
#include "tiering/format.h"

namespace hotrapfs::tiering {
namespace {

constexpr uint64_t kDirectAlignment = 4 * kKiB;

bool IsAbsent(const rocksdb::IOStatus& status) {
  return status.IsNotFound() || status.IsPathNotFound();
}

// Makes a file, lets `fill` write it, and makes its contents durable.
Status WriteFile(rocksdb::FileSystem& file_system, const std::string& path,
                 absl::FunctionRef<Status(rocksdb::FSWritableFile&)> fill) {
  std::unique_ptr<rocksdb::FSWritableFile> file;
  RETURN_IF_ERROR(FromRocks(file_system.NewWritableFile(path, {}, &file, nullptr)));
  Status status = fill(*file);
  if (status.ok()) status = FromRocks(file->Sync({}, nullptr));
  status.Update(FromRocks(file->Close({}, nullptr)));
  if (!status.ok()) file_system.DeleteFile(path, {}, nullptr).PermitUncheckedError();
  return status;
}

}  // namespace

ReadableFile::ReadableFile(std::unique_ptr<rocksdb::FSRandomAccessFile> file)
    : file_(std::move(file)) {}

ReadableFile::~ReadableFile() = default;

Result<FileBytes> ReadableFile::Read(uint64_t offset, uint64_t size) const {
  const uint64_t sector_bytes = file_->GetRequiredBufferAlignment();
  const uint64_t start = RoundDown(offset, sector_bytes);
  const uint64_t length = RoundUp(offset + size, sector_bytes) - start;
  FileBytes bytes;
  bytes.buffer_.reset(
      static_cast<char*>(std::aligned_alloc(kDirectAlignment, RoundUp(length, kDirectAlignment))));
  if (!bytes.buffer_) return Status(ENOMEM);
  rocksdb::Slice got;
  RETURN_IF_ERROR(FromRocks(file_->Read(start, length, {}, &got, bytes.buffer_.get(), nullptr)));
  if (start + got.size() < offset + size) return Error(EBADMSG, "the file has been cut short");
  bytes.view_ = got.ToStringView().substr(offset - start, size);
  bytes.surplus_ = got.ToStringView().substr(offset - start + size);
  return bytes;
}

Disk::Disk(std::string root, std::shared_ptr<rocksdb::FileSystem> file_system)
    : root_(std::move(root)),
      file_system_(std::move(file_system)),
      env_(rocksdb::NewCompositeEnv(file_system_)) {}

Disk::~Disk() = default;

std::string Disk::Path(std::string_view name) const {
  return name.empty() ? root_ : fmt::format("{}/{}", root_, name);
}

Result<std::vector<std::string>> Disk::List(std::string_view directory) const {
  std::vector<std::string> names;
  const rocksdb::IOStatus status = file_system_->GetChildren(Path(directory), {}, &names, nullptr);
  if (!IsAbsent(status)) RETURN_IF_ERROR(FromRocks(status));
  std::sort(names.begin(), names.end());
  return names;
}

Result<uint64_t> Disk::FileSize(std::string_view name) const {
  uint64_t size = 0;
  const rocksdb::IOStatus status = file_system_->GetFileSize(Path(name), {}, &size, nullptr);
  if (IsAbsent(status)) return Status(ENOENT).In(Quoted(Path(name)));
  RETURN_IF_ERROR(FromRocks(status));
  return size;
}

Result<uint64_t> Disk::FreeBytes() const {
  uint64_t bytes = 0;
  RETURN_IF_ERROR(FromRocks(file_system_->GetFreeSpace(root_, {}, &bytes, nullptr)));
  // For root that counts every free block, though ext4 keeps some even from root.
  constexpr uint64_t kKeptByExt4Bytes = 16 * kMiB;
  struct statvfs disk {};
  if (statvfs(root_.c_str(), &disk) != 0) return bytes;
  const uint64_t for_root = Excess(uint64_t{disk.f_bfree} * disk.f_frsize, kKeptByExt4Bytes);
  return std::min(bytes, std::max(uint64_t{disk.f_bavail} * disk.f_frsize, for_root));
}

Result<std::string> Disk::ReadWhole(std::string_view name) const {
  std::string contents;
  const rocksdb::IOStatus status =
      rocksdb::ReadFileToString(file_system_.get(), Path(name), &contents);
  if (IsAbsent(status)) return Status(ENOENT).In(Quoted(Path(name)));
  RETURN_IF_ERROR(FromRocks(status));
  return contents;
}

Result<uint64_t> Disk::Checksum(std::string_view name, uint64_t size) const {
  ASSIGN_OR_RETURN(const std::unique_ptr<ReadableFile> file, Open(name));
  RunningChecksum checksum;
  for (uint64_t done = 0; done < size; done += kMiB) {
    ASSIGN_OR_RETURN(const FileBytes bytes, file->Read(done, std::min(kMiB, size - done)));
    checksum.Add(bytes.view());
  }
  return checksum.value();
}

Result<std::unique_ptr<ReadableFile>> Disk::Open(std::string_view name) const {
  AboutToBlock();
  rocksdb::FileOptions options;
  options.use_direct_reads = true;
  std::unique_ptr<rocksdb::FSRandomAccessFile> file;
  if (!file_system_->NewRandomAccessFile(Path(name), options, &file, nullptr).ok()) {
    RETURN_IF_ERROR(FromRocks(file_system_->NewRandomAccessFile(Path(name), {}, &file, nullptr)));
    file->Hint(rocksdb::FSRandomAccessFile::kRandom);
  }
  return std::make_unique<ReadableFile>(std::move(file));
}

Status Disk::MakeDirectory(std::string_view name) const {
  RETURN_IF_ERROR(FromRocks(file_system_->CreateDirIfMissing(Path(name), {}, nullptr)));
  return SyncEntry(name);
}

Status Disk::Rename(std::string_view from, std::string_view to) const {
  RETURN_IF_ERROR(FromRocks(file_system_->RenameFile(Path(from), Path(to), {}, nullptr)));
  return SyncEntry(to);
}

Status Disk::Write(std::string_view name, std::string_view contents) const {
  return WriteFile(*file_system_, Path(name), [&](rocksdb::FSWritableFile& file) {
    return FromRocks(file.Append(contents, {}, nullptr));
  });
}

Status Disk::Replace(std::string_view name, std::string_view contents) const {
  const std::string temporary = fmt::format("{}{}", name, kTemporarySuffix);
  RETURN_IF_ERROR(Write(temporary, contents));
  return Rename(temporary, name);
}

Status Disk::Link(std::string_view from, std::string_view to) const {
  return FromRocks(file_system_->LinkFile(Path(from), Path(to), {}, nullptr));
}

Status Disk::CopyFrom(const Disk& source, std::string_view from, std::string_view to,
                      absl::FunctionRef<Status(uint64_t)> proceed) const {
  ASSIGN_OR_RETURN(const uint64_t size, source.FileSize(from));
  ASSIGN_OR_RETURN(const std::unique_ptr<ReadableFile> input, source.Open(from));
  return WriteFile(*file_system_, Path(to), [&](rocksdb::FSWritableFile& file) -> Status {
    for (uint64_t done = 0; done < size; done += kMiB) {
      const uint64_t piece = std::min(kMiB, size - done);
      RETURN_IF_ERROR(proceed(piece));
      ASSIGN_OR_RETURN(const FileBytes bytes, input->Read(done, piece));
      RETURN_IF_ERROR(FromRocks(file.Append(bytes.view(), {}, nullptr)));
    }
    return {};
  });
}

Status Disk::ReplaceFrom(const Disk& source, std::string_view from, std::string_view to,
                         absl::FunctionRef<Status(uint64_t)> proceed) const {
  const std::string temporary = fmt::format("{}{}", to, kTemporarySuffix);
  RETURN_IF_ERROR(CopyFrom(source, from, temporary, proceed));
  return Rename(temporary, to);
}

Status Disk::OverwriteFrom(const Disk& source, std::string_view from, std::string_view to) const {
  if (FileSize(to).code() == ENOENT) return ReplaceFrom(source, from, to);
  ASSIGN_OR_RETURN(const std::string sound, source.ReadWhole(from));
  ASSIGN_OR_RETURN(const std::unique_ptr<ReadableFile> damaged, Open(to));
  std::unique_ptr<rocksdb::FSRandomRWFile> file;
  RETURN_IF_ERROR(FromRocks(file_system_->NewRandomRWFile(Path(to), {}, &file, nullptr)));
  for (uint64_t offset = 0; offset < sound.size(); offset += kDirectAlignment) {
    const std::string_view sector = std::string_view(sound).substr(offset, kDirectAlignment);
    const Result<FileBytes> present = damaged->Read(offset, sector.size());
    if (present.ok() && present->view() == sector) continue;
    RETURN_IF_ERROR(FromRocks(file->Write(offset, sector, {}, nullptr)));
  }
  RETURN_IF_ERROR(FromRocks(file->Sync({}, nullptr)));
  ASSIGN_OR_RETURN(const uint64_t size, FileSize(to));
  return size == sound.size() ? Status() : ReplaceFrom(source, from, to);
}

Status Disk::Occupy(std::string_view name, uint64_t bytes) const {
  return WriteFile(*file_system_, Path(name), [&](rocksdb::FSWritableFile& file) -> Status {
    RETURN_IF_ERROR(FromRocks(file.Allocate(0, bytes, {}, nullptr)));
    return FromRocks(file.Truncate(bytes, {}, nullptr));
  });
}

Status Disk::Remove(std::string_view name) const {
  const rocksdb::IOStatus status = file_system_->DeleteFile(Path(name), {}, nullptr);
  return IsAbsent(status) ? Status() : FromRocks(status);
}

Status Disk::RemoveDirectory(std::string_view name) const {
  if (IsAbsent(file_system_->FileExists(Path(name), {}, nullptr))) return {};
  ASSIGN_OR_RETURN(const std::vector<std::string> files, List(name));
  for (const std::string& file : files) RETURN_IF_ERROR(Remove(fmt::format("{}/{}", name, file)));
  return FromRocks(file_system_->DeleteDir(Path(name), {}, nullptr));
}

Status Disk::SyncEntry(std::string_view name) const {
  const std::string path = Path(name);
  std::unique_ptr<rocksdb::FSDirectory> directory;
  RETURN_IF_ERROR(FromRocks(
      file_system_->NewDirectory(path.substr(0, path.rfind('/')), {}, &directory, nullptr)));
  Status status = FromRocks(directory->Fsync({}, nullptr));
  directory->Close({}, nullptr).PermitUncheckedError();
  return status;
}

}  // namespace hotrapfs::tiering
