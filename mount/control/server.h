#pragma once

#include <string>

#include "fuse/protocol/control.h"
#include "fuse/session.h"
#include "mount/control/jobs.h"
#include "mount/control/protocol.h"
#include "mount/control/remounter.h"
#include "mount/stats/figure_table.h"
#include "objstore/store.h"

namespace hotrapfs::mount {

// The daemon's end of the control channel. Thread-safe.
class ControlServer {
 public:
  // `store`, `session` and `remounter` must outlive it.
  ControlServer(objstore::Store& store, fuse::Session& session, Remounter& remounter, MountId mount,
                MountInfo info, CloseStatusAddress close_status);

  // A fuse::ControlHandler. Failures travel inside the reply, with their messages.
  std::string Handle(const fuse::ControlCall& call);

  // Cancels the jobs and waits for them. An import calls into the kernel, which may be waiting for
  // us, so do this before the session is stopped.
  void Shutdown() { jobs_.Shutdown(); }

 private:
  Result<Reply> Answer(const fuse::ControlCall& call);
  Reply Stats() const;
  Result<Reply> WhereFile(const fuse::ControlCall& call);
  Status RunJob(const Request& request, objstore::InodeId inode, objstore::Progress progress,
                Reply& reply);
  Result<objstore::CopyReport> Import(const Request& request, objstore::InodeId destination,
                                      objstore::Progress progress);

  objstore::Store& store_;
  fuse::Session& session_;
  Remounter& remounter_;
  const MountId mount_;
  const MountInfo info_;
  const CloseStatusAddress close_status_;
  const uid_t owner_ = getuid();
  Jobs jobs_;
};

}  // namespace hotrapfs::mount
