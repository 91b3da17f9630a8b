#include "objstore/copy/file_assembler.h"

#include <fcntl.h>

#include <cstdio>
#include <utility>

namespace hotrapfs::objstore {
namespace {

constexpr int kCopyFlags = O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC;
constexpr mode_t kPrivateMode = S_IRUSR | S_IWUSR;

std::string StagedName(uint64_t inode) { return fmt::format("#{}", inode); }

}  // namespace

Status FileAssembler::MakeStaging() {
  // It must not take a name that the root is yet to get.
  for (staging_name_ = ".hotrapfs-unfinished";; staging_name_ += '_') {
    const Result<std::optional<Entry>> taken = rows_.FindEntry(kRootInode, staging_name_);
    if (!taken.ok() || !*taken) break;
  }
  if (mkdirat(root_fd_, staging_name_.c_str(), S_IRWXU) != 0) return ErrnoError("cannot make it");
  const int fd = openat(root_fd_, staging_name_.c_str(), O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
  if (fd < 0) return ErrnoError("cannot make it");
  staging_ = UniqueFd(fd);
  return {};
}

Result<int> FileAssembler::OpenStaged(InodeId id) {
  if (id == open_id_) return open_fd_.get();
  if (!staging_.valid()) RETURN_IF_ERROR(MakeStaging());
  UniqueFd fd(openat(staging_.get(), StagedName(Number(id)).c_str(), kCopyFlags, kPrivateMode));
  if (!fd.valid()) return ErrnoError("cannot make it");
  staged_.Add(Number(id));
  open_id_ = id;
  open_fd_ = std::move(fd);
  return open_fd_.get();
}

Status FileAssembler::Write(const Result<int>& fd, const ExportStep& step,
                            const Result<std::string_view>& bytes) {
  Status written = fd.status();
  if (fd.ok() && bytes.ok()) {
    const uint64_t offset = ChunkStart(step.chunk) + step.extent.offset;
    written = WriteExactly(*fd, offset, *bytes).In("cannot write it");
  }
  if (written.ok() && bytes.ok()) {
    bytes_ += step.extent.length;
    return {};
  }
  Outcome& outcome = spoilt_[step.file.id];
  outcome.damage.Update(bytes.status());
  outcome.write_failure.Update(written);
  outcome.missing_bytes += step.extent.length;
  return written;
}

Status FileAssembler::Stage(const ExportStep& step, const Result<std::string_view>& bytes) {
  return Write(OpenStaged(step.file.id), step, bytes);
}

Result<UniqueFd> FileAssembler::GiveName(const ExportName& file, int directory_fd) {
  // Making the name first refuses one that is taken, as where the destination folds case.
  UniqueFd made(openat(directory_fd, file.name.c_str(), kCopyFlags | O_EXCL, kPrivateMode));
  if (!made.valid()) return ErrnoError("cannot make it");
  if (!staged_.Contains(Number(file.id))) return made;

  made = {};
  Status moved = OpenStaged(file.id).status();
  if (moved.ok() && renameat(staging_.get(), StagedName(Number(file.id)).c_str(), directory_fd,
                             file.name.c_str()) != 0) {
    moved = ErrnoError("cannot make it");
  }
  if (!moved.ok()) {
    unlinkat(directory_fd, file.name.c_str(), 0);
    return moved;
  }
  staged_.Remove(Number(file.id));
  open_id_ = {};
  return std::move(open_fd_);
}

Result<FileAssembler::Outcome> FileAssembler::Complete(const ExportStep& step, const Inode& inode,
                                                       const Result<std::string_view>& bytes,
                                                       int directory_fd) {
  ASSIGN_OR_RETURN(const UniqueFd fd, GiveName(step.file, directory_fd));
  const Status written = Write(fd.get(), step, bytes);
  Outcome outcome;
  if (auto spoilt = spoilt_.extract(inode.id)) outcome = std::move(spoilt.mapped());
  outcome.written_bytes = Excess(inode.allocated_bytes, outcome.missing_bytes);
  if (written.ok() && outcome.written_bytes != inode.size_bytes &&
      ftruncate(fd.get(), static_cast<off_t>(inode.size_bytes)) != 0) {
    outcome.write_failure.Update(ErrnoError("cannot size it"));
  }
  return outcome;
}

void FileAssembler::Finish() {
  if (!staging_.valid()) return;
  open_id_ = {};
  open_fd_ = {};
  std::exchange(staged_, {}).ForEach([this](uint64_t id) {
    unlinkat(staging_.get(), StagedName(id).c_str(), 0);
  });
  staging_ = {};
  unlinkat(root_fd_, staging_name_.c_str(), AT_REMOVEDIR);
}

}  // namespace hotrapfs::objstore
