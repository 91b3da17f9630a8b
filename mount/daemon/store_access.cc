#include "mount/daemon/store_access.h"

#include "base/text.h"
#include "mount/system/mount_table.h"

namespace hotrapfs::mount {
namespace {

constexpr auto kClosingWait = std::chrono::seconds(30);

Result<std::string> LocateDirectory(std::string_view tier, const std::string& path) {
  Result<std::string> resolved = ResolvePath(path);
  if (resolved.code() == ENOENT) {
    return Error(ENOENT, "the {} directory {} does not exist; mount its disk, or create it", tier,
                 Quoted(path));
  }
  RETURN_IF_ERROR(resolved.status().In(fmt::format("the {} directory", tier)));
  return resolved;
}

// By the source in the table alone, since asking a daemon could mean waiting for one that hangs.
bool Serves(const MountEntry& mount, const std::string& fast_directory) {
  if (!mount.is_hotrapfs()) return false;
  const std::string source = mount.source + ":";
  for (size_t end = source.find(':'); end != std::string::npos; end = source.find(':', end + 1)) {
    const Result<std::string> fast = ResolvePath(source.substr(0, end));
    if (fast.ok() && *fast == fast_directory) return true;
  }
  return false;
}

}  // namespace

Result<tiering::Options> LocateStore(const StoreDirectories& directories,
                                     tiering::Options options) {
  ASSIGN_OR_RETURN(options.fast_directory, LocateDirectory("fast", directories.fast));
  ASSIGN_OR_RETURN(options.slow_directory, LocateDirectory("slow", directories.slow));
  return options;
}

Result<tiering::Options> LocateSurvivors(const StoreDirectories& directories,
                                         tiering::Options options) {
  const Result<std::string> fast = LocateDirectory("fast", directories.fast);
  const Result<std::string> slow = LocateDirectory("slow", directories.slow);
  if (!fast.ok() && !slow.ok()) return fast.status();
  // A dead disk may also give EIO, or the like.
  options.fast_directory = fast.ok() ? *fast : "";
  options.slow_directory = slow.ok() ? *slow : "";
  return options;
}

Status CheckOutsideStore(std::string_view role, const std::string& path,
                         const tiering::Options& store) {
  for (const std::string& directory : {store.fast_directory, store.slow_directory}) {
    if (IsWithin(path, directory)) {
      return Error(EINVAL, "{} {} lies in the store's directory {}; choose one outside it", role,
                   Quoted(path), Quoted(directory));
    }
  }
  return {};
}

Status OpenWhenFree(tiering::Options options,
                    absl::FunctionRef<Status(const tiering::Options&)> open) {
  if (Status status = open(options); status.code() != EBUSY) return status;
  ASSIGN_OR_RETURN(const MountTable table, ReadMountTable());
  for (const MountEntry& mount : table) {
    if (Serves(mount, options.fast_directory)) {
      return Error(EBUSY, "the store is in use: it is already mounted at {}; unmount it first",
                   Quoted(mount.path));
    }
  }
  options.lock_wait = kClosingWait;
  return open(options);
}

}  // namespace hotrapfs::mount
