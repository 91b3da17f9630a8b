#include "fuse/operations/privileges.h"

#include <algorithm>
#include <vector>

namespace hotrapfs::fuse {

bool MayKeepSetgid(const Request& request, gid_t group) {
  if (request.caller().uid == 0 || request.caller().gid == group) return true;
  // libfuse reads these from /proc. A caller that we cannot see there is taken to have none.
  std::vector<gid_t> groups(std::max(0, fuse_req_getgroups(request.handle(), 0, nullptr)));
  const int count = fuse_req_getgroups(request.handle(), groups.size(), groups.data());
  groups.resize(std::clamp<int>(count, 0, groups.size()));
  return std::find(groups.begin(), groups.end(), group) != groups.end();
}

uint32_t ModeAfterChange(const Request& request, const objstore::Attributes& file) {
  if (file.is_directory()) return file.mode;
  return WithoutPrivileges(file.mode,
                           (file.mode & S_ISGID) != 0 && MayKeepSetgid(request, file.gid));
}

Status DropPrivileges(const Request& request, objstore::InodeId id) {
  objstore::Store& store = request.store();
  ASSIGN_OR_RETURN(const objstore::Attributes file, store.inodes().Get(id));
  const uint32_t mode = ModeAfterChange(request, file);
  if (mode == file.mode) return {};
  RETURN_IF_ERROR(store.inodes().Change(id, {.mode = mode, .as_by_a_write = true}).status());
  return request.kernel_cache().DropAttributes(id);
}

}  // namespace hotrapfs::fuse
