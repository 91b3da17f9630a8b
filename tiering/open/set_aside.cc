#include "tiering/open/set_aside.h"

#include <algorithm>
#include <filesystem>
#include <vector>

#include "base/log.h"
#include "base/text.h"
#include "tiering/format.h"

namespace hotrapfs::tiering {

uint64_t SetAside::TotalBytes(const Disk& slow) {
  uint64_t bytes = 0;
  std::error_code error;
  for (std::filesystem::recursive_directory_iterator entry(slow.Path(kSetAsideDirectory), error),
       end;
       !error && entry != end; entry.increment(error)) {
    std::error_code no_file;
    if (const uint64_t size = entry->file_size(no_file); !no_file) bytes += size;
  }
  return bytes;
}

Status SetAside::Move(std::string_view name) {
  ASSIGN_OR_RETURN(const std::string target, Place(name));
  // A rename would do nothing if the image has the same file already.
  if (slow_.FileSize(target).ok()) return slow_.Remove(name);
  return slow_.Rename(name, target);
}

Status SetAside::Copy(const Disk& fast, std::string_view name) {
  ASSIGN_OR_RETURN(const std::string target, Place(fmt::format("fast-{}", name)));
  return slow_.ReplaceFrom(fast, name, target);
}

Status SetAside::LinkImage() {
  // The labels come last, so that an image that is not whole is not taken for a store.
  const std::string_view top;
  for (const std::string_view directory :
       {kSlowTableDirectory, kSafepointDirectories[0], kSafepointDirectories[1], top}) {
    ASSIGN_OR_RETURN(const std::vector<std::string> names, slow_.List(directory));
    std::string target;
    for (const std::string& name : names) {
      const bool ours =
          directory == top
              ? std::count(kLabelFiles.begin(), kLabelFiles.end(), name) > 0
              : name.ends_with(".sst") || name.ends_with(kSnapshotSuffix) || name == kManifestFile;
      if (!ours) continue;
      const std::string source = directory == top ? name : PathIn(directory, name);
      if (target.empty()) {
        ASSIGN_OR_RETURN(target, Place(source));
      }
      if (const Status linked = slow_.Link(source, PathIn(directory_, source)); !linked.ok()) {
        return Error(ENOTSUP, "cannot make hard links in the slow directory: {}", linked.message());
      }
    }
    if (!target.empty()) RETURN_IF_ERROR(slow_.SyncEntry(target));
  }
  return {};
}

Status SetAside::KeepImage() {
  const Status linked = LinkImage();
  if (linked.code() == ENOTSUP) {
    // Some filesystems have no hard links. The remedy matters more than this precaution.
    log::Warning("cannot keep the slow directory as it is now: {}", linked.message());
    return {};
  }
  RETURN_IF_ERROR(linked);
  if (directory_.empty()) return {};
  log::Warning(
      "the slow directory as it was before is kept in {}, from which `hotrapfs export` can read; "
      "delete that to free its space",
      Quoted(path()));
  return {};
}

Result<std::string> SetAside::Place(std::string_view name) {
  if (directory_.empty()) {
    RETURN_IF_ERROR(slow_.MakeDirectory(kSetAsideDirectory));
    ASSIGN_OR_RETURN(const std::vector<std::string> earlier, slow_.List(kSetAsideDirectory));
    uint64_t last = 0;
    for (const std::string& other : earlier) last = std::max(last, FileNumber(other));
    directory_ = PathIn(kSetAsideDirectory, std::to_string(last + 1));
    RETURN_IF_ERROR(slow_.MakeDirectory(directory_));
  }
  if (const size_t slash = name.rfind('/'); slash != std::string_view::npos) {
    RETURN_IF_ERROR(slow_.MakeDirectory(PathIn(directory_, name.substr(0, slash))));
  }
  return PathIn(directory_, name);
}

}  // namespace hotrapfs::tiering
