#pragma once

#include <optional>

#include "base/status.h"
#include "base/unique_fd.h"
#include "mount/control_protocol.h"
#include "mount/process_handle.h"

// A store is closed after its mount, and so its control channel, has gone. To tell `unmount` how
// that went, the daemon leaves a note in a memory file, which `unmount` has opened through /proc.
namespace hotrapfs::mount {

// The daemon's side.
class ClosingNote {
 public:
  static Result<ClosingNote> Create();

  NoteAddress address() const;
  // The mount has gone from every namespace.
  void BeginClosing() const;
  void EndClosing(const Status& outcome) const;

 private:
  explicit ClosingNote(UniqueFd file) : file_(std::move(file)) {}

  UniqueFd file_;
};

// The command's side.
class ClosingWatch {
 public:
  // Nothing if the daemon is out of sight, as it is from inside a container.
  static std::optional<ClosingWatch> Open(const NoteAddress& address);

  bool closing() const;
  const ProcessHandle& daemon() const { return daemon_; }
  // Once the daemon has exited.
  Status outcome() const;

 private:
  ClosingWatch(ProcessHandle daemon, UniqueFd note)
      : daemon_(std::move(daemon)), note_(std::move(note)) {}

  ProcessHandle daemon_;
  UniqueFd note_;
};

}  // namespace hotrapfs::mount
