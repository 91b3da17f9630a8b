#include "mount/commands/workspace_option.h"

#include <unistd.h>

#include "base/text.h"
#include "mount/daemon/store_access.h"
#include "mount/text/quantities.h"

namespace hotrapfs::mount {

Result<objstore::Workspace> WorkspaceOf(const Invocation& invocation) {
  objstore::Workspace workspace;
  if (const auto given = invocation.values.find("--memory"); given != invocation.values.end()) {
    const Result<Size> size = ParseSize(given->second);
    RETURN_IF_ERROR(size.status().In("--memory"));
    workspace.memory_bytes = size->Of(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE));
    if (workspace.memory_bytes < objstore::Workspace::kLeastMemoryBytes) {
      return Error(EINVAL, "--memory must be at least {}, not {}",
                   FormatBytes(objstore::Workspace::kLeastMemoryBytes), Quoted(given->second));
    }
  }
  // What is missing is reported by whoever comes to need it.
  const auto store = LocateSurvivors({invocation.operands[0], invocation.operands[1]});
  const Result<std::string> temporary = ResolvePath(workspace.temporary_directory);
  if (store.ok() && temporary.ok()) {
    RETURN_IF_ERROR(CheckOutsideStore("the temporary directory (TMPDIR)", *temporary, *store));
  }
  return workspace;
}

}  // namespace hotrapfs::mount
