#pragma once

#include "mount/commands/commands.h"
#include "objstore/basics/workspace.h"

namespace hotrapfs::mount {

// What --memory and $TMPDIR say. A failure is wrong usage. The first two operands must be the
// store's directories, where no temporary file may go.
Result<objstore::Workspace> WorkspaceOf(const Invocation& invocation);

}  // namespace hotrapfs::mount
