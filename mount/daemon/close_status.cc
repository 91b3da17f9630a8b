#include "mount/daemon/close_status.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "base/log.h"
#include "fuse/protocol/control.h"

namespace hotrapfs::mount {
namespace {

// The file is empty while the store is mounted. BeginClosing appends this mark, and EndClosing an
// encoded Reply.
constexpr std::string_view kClosingMark = "C";

void AppendStatus(const UniqueFd& file, std::string_view bytes) {
  if (write(file.get(), bytes.data(), bytes.size()) < 0) {
    log::Warning("{}", ErrnoError("cannot tell the unmount command how closing went").message());
  }
}

std::string ReadStatus(const UniqueFd& file) {
  std::string bytes(fuse::kMaxControlBytes, '\0');
  bytes.resize(std::max<ssize_t>(pread(file.get(), bytes.data(), bytes.size(), 0), 0));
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

Result<CloseStatusWriter> CloseStatusWriter::Create() {
  UniqueFd file(memfd_create("hotrapfs-closing", MFD_CLOEXEC));
  if (!file.valid()) return ErrnoError("cannot make a memory file");
  return CloseStatusWriter(std::move(file));
}

CloseStatusAddress CloseStatusWriter::address() const {
  return {static_cast<uint64_t>(getpid()), static_cast<uint64_t>(file_.get()), InodeOf(file_)};
}

void CloseStatusWriter::BeginClosing() const { AppendStatus(file_, kClosingMark); }

void CloseStatusWriter::EndClosing(const Status& outcome) const {
  AppendStatus(file_, EncodeReply({.status = outcome}));
}

std::optional<CloseStatusReader> CloseStatusReader::Open(const CloseStatusAddress& address) {
  ProcessHandle daemon(static_cast<pid_t>(address.pid));
  // In another pid namespace the number may name an unrelated process, so check before opening.
  const std::string path = PathOf(address.pid, address.descriptor);
  struct stat attributes {};
  if (!daemon.valid() || stat(path.c_str(), &attributes) != 0 || !S_ISREG(attributes.st_mode) ||
      attributes.st_ino != address.inode) {
    return std::nullopt;
  }
  UniqueFd file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file.valid()) return std::nullopt;
  return CloseStatusReader(std::move(daemon), std::move(file));
}

bool CloseStatusReader::closing() const { return !ReadStatus(file_).empty(); }

Status CloseStatusReader::outcome() const {
  const std::string bytes = ReadStatus(file_);
  if (bytes.size() <= kClosingMark.size()) return Status(EIO, "the daemon died");
  ASSIGN_OR_RETURN(const Reply reply, DecodeReply(bytes.substr(kClosingMark.size())));
  return reply.status;
}

}  // namespace hotrapfs::mount
