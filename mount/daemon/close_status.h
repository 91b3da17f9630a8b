#pragma once

#include <optional>

#include "base/status.h"
#include "base/unique_fd.h"
#include "mount/control/protocol.h"
#include "mount/system/process_handle.h"

// Tells `hotrapfs unmount` whether the store closed cleanly. The control ioctl cannot, since the
// mount is gone by then. So the daemon writes the status to a memfd that the command opens through
// /proc.
namespace hotrapfs::mount {

// The daemon's side.
class CloseStatusWriter {
 public:
  static Result<CloseStatusWriter> Create();

  CloseStatusAddress address() const;
  // Call once the mount has gone from every namespace.
  void BeginClosing() const;
  void EndClosing(const Status& outcome) const;

 private:
  explicit CloseStatusWriter(UniqueFd file) : file_(std::move(file)) {}

  UniqueFd file_;
};

// The command's side.
class CloseStatusReader {
 public:
  // Returns nothing if the daemon's process is not visible, as from inside a container.
  static std::optional<CloseStatusReader> Open(const CloseStatusAddress& address);

  bool closing() const;
  const ProcessHandle& daemon() const { return daemon_; }
  // Call once the daemon has exited.
  Status outcome() const;

 private:
  CloseStatusReader(ProcessHandle daemon, UniqueFd file)
      : daemon_(std::move(daemon)), file_(std::move(file)) {}

  ProcessHandle daemon_;
  UniqueFd file_;
};

}  // namespace hotrapfs::mount
