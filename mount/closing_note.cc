#include "mount/closing_note.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "base/log.h"
#include "fuse/control.h"

namespace hotrapfs::mount {
namespace {

// A note is empty while the mount serves. This mark comes first, and later an encoded Reply.
constexpr std::string_view kClosingMark = "C";

void AppendToNote(const UniqueFd& note, std::string_view bytes) {
  if (write(note.get(), bytes.data(), bytes.size()) < 0) {
    log::Warning("{}", ErrnoError("cannot tell the unmount command how closing went").message());
  }
}

std::string ReadNote(const UniqueFd& note) {
  std::string bytes(fuse::kMaxControlBytes, '\0');
  bytes.resize(std::max<ssize_t>(pread(note.get(), bytes.data(), bytes.size(), 0), 0));
  return bytes;
}

uint64_t InodeOf(const UniqueFd& file) {
  struct stat attributes {};
  return fstat(file.get(), &attributes) == 0 ? attributes.st_ino : 0;
}

std::string PathOf(uint64_t pid, uint64_t descriptor) {
  return fmt::format("/proc/{}/fd/{}", pid, descriptor);
}

}  // namespace

Result<ClosingNote> ClosingNote::Create() {
  UniqueFd file(memfd_create("hotrapfs-closing", MFD_CLOEXEC));
  if (!file.valid()) return ErrnoError("cannot make a memory file");
  return ClosingNote(std::move(file));
}

NoteAddress ClosingNote::address() const {
  return {static_cast<uint64_t>(getpid()), static_cast<uint64_t>(file_.get()), InodeOf(file_)};
}

void ClosingNote::BeginClosing() const { AppendToNote(file_, kClosingMark); }

void ClosingNote::EndClosing(const Status& outcome) const {
  AppendToNote(file_, EncodeReply({.status = outcome}));
}

std::optional<ClosingWatch> ClosingWatch::Open(const NoteAddress& address) {
  ProcessHandle daemon(static_cast<pid_t>(address.pid));
  // In another namespace the pid may be a stranger's, whose file is not to be opened.
  const std::string path = PathOf(address.pid, address.descriptor);
  struct stat file {};
  if (!daemon.valid() || stat(path.c_str(), &file) != 0 || !S_ISREG(file.st_mode) ||
      file.st_ino != address.inode) {
    return std::nullopt;
  }
  UniqueFd note(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!note.valid()) return std::nullopt;
  return ClosingWatch(std::move(daemon), std::move(note));
}

bool ClosingWatch::closing() const { return !ReadNote(note_).empty(); }

Status ClosingWatch::outcome() const {
  const std::string note = ReadNote(note_);
  if (note.size() <= kClosingMark.size()) return Status(EIO, "the daemon died");
  ASSIGN_OR_RETURN(const Reply reply, DecodeReply(note.substr(kClosingMark.size())));
  return reply.status;
}

}  // namespace hotrapfs::mount
