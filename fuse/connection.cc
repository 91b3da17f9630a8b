#include "fuse/connection.h"

#include <absl/cleanup/cleanup.h>
#include <fcntl.h>
#include <sys/sysmacros.h>
#include <sys/uio.h>

#include <array>
#include <cstdio>
#include <string>
#include <vector>

#include "base/log.h"
#include "base/text.h"
#include "base/unique_fd.h"
#include "fuse/operations/operations.h"
#include "fuse/operations/request.h"

namespace hotrapfs::fuse {
namespace {

constexpr unsigned kNeededCapabilities = FUSE_CAP_NO_OPEN_SUPPORT | FUSE_CAP_NO_OPENDIR_SUPPORT |
                                         FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK;

// Left out on purpose:
//   ASYNC_DIO         a read that races an AIO write could leave old bytes in the page cache.
//   ATOMIC_O_TRUNC    O_TRUNC would travel in OPEN, which is never sent.
//   AUTO_INVAL_DATA   our own writes would empty the page cache.
//   READDIRPLUS_AUTO  find and du read a directory to its end before they stat anything.
//   WRITEBACK_CACHE   unless asked for: write could not report a full store.
constexpr unsigned kWantedCapabilities = FUSE_CAP_ASYNC_READ | FUSE_CAP_CACHE_SYMLINKS |
                                         FUSE_CAP_EXPORT_SUPPORT | FUSE_CAP_IOCTL_DIR |
                                         FUSE_CAP_READDIRPLUS;

// Limits the reads through the page cache that are in flight, from either disk. When the slow disk
// stalls, a quarter of the threads is left for other requests.
constexpr unsigned kMaxBackgroundRequests = kMaxThreads / 4 * 3;
constexpr unsigned kReadAheadKiB = 1024;

// While this is set, libfuse's messages are the cause of a failure and not lines for the log.
thread_local std::string* libfuse_complaint = nullptr;

void OnLibfuseMessage(fuse_log_level level, const char* format, va_list arguments) {
  std::array<char, 1024> buffer{};
  std::vsnprintf(buffer.data(), buffer.size(), format, arguments);
  std::string_view text = buffer.data();
  if (text.starts_with("fuse: ")) text.remove_prefix(std::string_view("fuse: ").size());
  if (text.ends_with('\n')) text.remove_suffix(1);
  if (libfuse_complaint != nullptr && level <= FUSE_LOG_WARNING) {
    libfuse_complaint->append(Escaped(text));
  } else {
    log::Write(level <= FUSE_LOG_WARNING ? log::Level::kWarning : log::Level::kInfo,
               "libfuse: " + Escaped(text));
  }
}

// libfuse splits options at commas.
std::string OptionArgument(std::string_view option) {
  std::string argument = "-o";
  for (const char byte : option) {
    if (byte == ',' || byte == '\\') argument += '\\';
    argument += byte;
  }
  return argument;
}

fuse_session* NewLibfuseSession(const SessionOptions& options, const fuse_lowlevel_ops& operations,
                                void* user_data) {
  std::vector<std::string> words = {"hotrapfs", "-odefault_permissions,subtype=hotrapfs"};
  if (!options.source.empty()) words.push_back(OptionArgument("fsname=" + options.source));
  if (options.device < 0) {
    for (const std::string& option : options.mount_options) words.push_back(OptionArgument(option));
  }

  std::vector<char*> pointers;
  pointers.reserve(words.size());
  for (std::string& word : words) pointers.push_back(word.data());
  fuse_args arguments = FUSE_ARGS_INIT(static_cast<int>(pointers.size()), pointers.data());
  fuse_session* session = fuse_session_new(&arguments, &operations, sizeof(operations), user_data);
  fuse_opt_free_args(&arguments);
  return session;
}

// libfuse insists on having this. The request loop does the reading.
ssize_t ReadRequest(int device, void* buffer, size_t size, void* /*user_data*/) {
  return read(device, buffer, size);
}

// The device number of the filesystem at `path`, or 0. It sends that filesystem no request.
dev_t DeviceAt(const std::string& path) {
  struct statx root {};
  if (statx(AT_FDCWD, path.c_str(), AT_STATX_DONT_SYNC, 0, &root) != 0) return 0;
  return makedev(root.stx_dev_major, root.stx_dev_minor);
}

void ReplaceWithBrokenPipe(int fd) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return;
  dup3(ends[1], fd, O_CLOEXEC);
  for (const int end : ends) close(end);
}

// INIT can only lower the kernel's 128 KiB. Root may raise it; other users do without.
void RaiseReadAhead(dev_t device) {
  const std::string path = fmt::format("/sys/class/bdi/{}:{}{}/read_ahead_kb", major(device),
                                       minor(device), major(device) == 0 ? "" : "-fuseblk");
  const UniqueFd setting(open(path.c_str(), O_WRONLY | O_CLOEXEC));
  if (setting.valid()) dprintf(setting.get(), "%u", kReadAheadKiB);
}

}  // namespace

Result<std::unique_ptr<Connection>> Connection::Mount(const SessionOptions& options) {
  fuse_lowlevel_ops operations{.init = Negotiate};
  AddAttributeOperations(operations);
  AddControlOperations(operations);
  AddDataOperations(operations);
  AddListingOperations(operations);
  AddNameOperations(operations);
  AddOpenOperations(operations);
  AddSeekOperations(operations);
  AddXattrOperations(operations);

  fuse_set_log_func(OnLibfuseMessage);
  std::string complaint;
  libfuse_complaint = &complaint;
  const absl::Cleanup stop_listening = [] { libfuse_complaint = nullptr; };
  const auto failure = [&](int code) {
    // fusermount3 writes its reason to standard error.
    return Error(code, "cannot mount on {}: {}", Quoted(options.mountpoint),
                 complaint.empty() ? "fusermount3 failed" : complaint);
  };

  std::unique_ptr<Connection> self(new Connection());
  self->writeback_cache_ = options.writeback_cache;
  self->session_ = NewLibfuseSession(options, operations, self.get());
  if (self->session_ == nullptr) return failure(EINVAL);
  std::string target = options.mountpoint;
  if (options.device >= 0) {
    const int copy = fcntl(options.device, F_DUPFD_CLOEXEC, 0);  // for libfuse to close
    if (copy < 0) return ErrnoError("cannot open /dev/fuse");
    target = fmt::format("/dev/fd/{}", copy);
  }
  if (fuse_session_mount(self->session_, target.c_str()) != 0) return failure(EIO);
  if (options.device < 0) self->mountpoint_ = options.mountpoint;
  self->device_number_ = DeviceAt(options.mountpoint);
  const fuse_custom_io io{.writev = WriteReply, .read = ReadRequest};
  if (fuse_session_custom_io(self->session_, &io, self->device()) != 0) return failure(ENOMEM);
  return self;
}

Connection::~Connection() {
  if (!mountpoint_.empty()) {
    // libfuse unmounts whatever is at the path, unless the device reports an error. After `umount
    // -l` that is not us.
    if (DeviceAt(mountpoint_) != device_number_) ReplaceWithBrokenPipe(device());
    fuse_session_unmount(session_);
  }
  if (session_ != nullptr) fuse_session_destroy(session_);
}

ssize_t Connection::WriteReply(int device, iovec* parts, int count, void* self) {
  const Request* request = Request::current();
  if (request == nullptr) return writev(device, parts, count);
  if (request->message().is_init() && count == 2) {
    AmendInitReply(request->bytes(), {static_cast<char*>(parts[1].iov_base), parts[1].iov_len},
                   static_cast<Connection*>(self)->accepts_rings_);
  }
  RingReply* const ring = request->ring_reply();
  return ring != nullptr && ring->Take({parts, parts + count}) ? 0 : writev(device, parts, count);
}

void Connection::Negotiate(void* self, fuse_conn_info* features) {
  features->want = features->capable & (kNeededCapabilities | kWantedCapabilities);
  if (static_cast<Connection*>(self)->writeback_cache_) {
    features->want |= features->capable & FUSE_CAP_WRITEBACK_CACHE;
  }
  features->max_write = std::min<unsigned>(features->max_write, kMaxBodyBytes);
  features->max_background = kMaxBackgroundRequests;
  static_cast<Connection*>(self)->negotiation_ =
      (features->capable & kNeededCapabilities) == kNeededCapabilities
          ? Status()
          : Status(EPROTO, "this kernel's FUSE is too old: hotrapfs needs Linux 5.1 or later");
}

Status Connection::FinishInit() {
  RETURN_IF_ERROR(negotiation_);
  if (fuse_session_exited(session_) != 0) {
    return Status(EPROTO, "libfuse refused the kernel's terms; the log says why");
  }
  RaiseReadAhead(device_number_);
  return {};
}

}  // namespace hotrapfs::fuse
