#include "tiering/snapshot/snapshot_files.h"

#include <algorithm>
#include <set>

#include "base/text.h"

namespace hotrapfs::tiering {
namespace {

std::string FirstCopy(std::string_view file_name) {
  return PathIn(kSafepointDirectories[0], file_name);
}
std::string SecondCopy(std::string_view file_name) {
  return PathIn(kSafepointDirectories[1], file_name);
}
std::string CopyInTransit(std::string_view file_name) {
  return SecondCopy(file_name).append(kTemporarySuffix);
}

// Whether it is one that SnapshotFileName gives.
bool IsSnapshotFileName(std::string_view name) {
  const size_t end = name.find_first_not_of("0123456789abcdef-");
  return end > 0 && end != std::string_view::npos && name.substr(end) == kSnapshotSuffix;
}

}  // namespace

std::string SnapshotFileName(const Manifest& safepoint) {
  return fmt::format("{:08x}-{:012x}{}", safepoint.epoch, safepoint.number, kSnapshotSuffix);
}

Result<std::vector<std::string>> ListSnapshotFiles(const Disk& slow) {
  std::set<std::string> found;
  for (const std::string_view directory : kSafepointDirectories) {
    ASSIGN_OR_RETURN(const std::vector<std::string> names, slow.List(directory));
    std::copy_if(names.begin(), names.end(), std::inserter(found, found.end()), IsSnapshotFileName);
  }
  return std::vector(found.begin(), found.end());
}

Result<SnapshotManifest> ReadSnapshotManifest(const Disk& slow, std::string_view directory,
                                              std::string_view file_name) {
  ASSIGN_OR_RETURN(const std::string bytes, slow.ReadWhole(PathIn(directory, file_name)));
  ASSIGN_OR_RETURN(SnapshotManifest manifest, DecodeSnapshotManifest(bytes));
  if (SnapshotFileName(manifest.safepoint) != file_name) {
    return Error(EBADMSG, "the manifest is that of another snapshot");
  }
  return manifest;
}

Result<SnapshotManifest> ReadSnapshotManifest(const Disk& slow, std::string_view file_name) {
  Result<SnapshotManifest> first = ReadSnapshotManifest(slow, kSafepointDirectories[0], file_name);
  if (first.ok()) return first;
  return ReadSnapshotManifest(slow, kSafepointDirectories[1], file_name);
}

Result<SnapshotManifest> FindSnapshotManifest(const Disk& slow, std::string_view name) {
  ASSIGN_OR_RETURN(const std::vector<std::string> files, ListSnapshotFiles(slow));
  std::string others;
  for (const std::string& file : files) {
    Result<SnapshotManifest> manifest = ReadSnapshotManifest(slow, file);
    if (!manifest.ok()) continue;
    if (manifest->name == name) return manifest;
    others += (others.empty() ? "" : ", ") + Quoted(manifest->name);
  }
  return Error(ENOENT, "{} has no snapshot named {}; it has {}", Quoted(slow.root()), Quoted(name),
               others.empty() ? "none" : others);
}

bool IsInTransit(const Disk& slow, std::string_view file_name) {
  return slow.FileSize(CopyInTransit(file_name)).ok();
}

Status WriteSnapshotManifest(const Disk& slow, const SnapshotManifest& manifest) {
  const std::string file_name = SnapshotFileName(manifest.safepoint);
  const std::string bytes = EncodeSnapshotManifest(manifest);
  RETURN_IF_ERROR(slow.Write(CopyInTransit(file_name), bytes));
  RETURN_IF_ERROR(slow.SyncEntry(CopyInTransit(file_name)));
  RETURN_IF_ERROR(slow.Replace(FirstCopy(file_name), bytes));
  return slow.Rename(CopyInTransit(file_name), SecondCopy(file_name));
}

Status RemoveSnapshotManifest(const Disk& slow, std::string_view file_name) {
  if (slow.FileSize(SecondCopy(file_name)).code() != ENOENT) {
    RETURN_IF_ERROR(slow.Rename(SecondCopy(file_name), CopyInTransit(file_name)));
  } else {  // an earlier attempt may have failed between the rename and its sync
    RETURN_IF_ERROR(slow.MakeDirectory(kSafepointDirectories[1]));
    RETURN_IF_ERROR(slow.SyncEntry(SecondCopy(file_name)));
  }
  RETURN_IF_ERROR(slow.Remove(FirstCopy(file_name)));
  RETURN_IF_ERROR(slow.SyncEntry(FirstCopy(file_name)));
  std::ignore = slow.Remove(CopyInTransit(file_name));  // or the next mount does
  return {};
}

Status CompleteSnapshotManifests(const Disk& slow) {
  ASSIGN_OR_RETURN(const std::vector<std::string> files, ListSnapshotFiles(slow));
  for (const std::string_view directory : kSafepointDirectories) {
    ASSIGN_OR_RETURN(const std::vector<std::string> names, slow.List(directory));
    for (const std::string& file : files) {
      if (std::binary_search(names.begin(), names.end(), file)) continue;
      const Result<SnapshotManifest> other = ReadSnapshotManifest(slow, file);
      if (!other.ok()) continue;
      RETURN_IF_ERROR(slow.MakeDirectory(directory));
      RETURN_IF_ERROR(slow.Replace(PathIn(directory, file), EncodeSnapshotManifest(*other)));
    }
    for (const std::string_view name : names) {
      if (name.ends_with(kTemporarySuffix) &&
          IsSnapshotFileName(name.substr(0, name.size() - kTemporarySuffix.size()))) {
        RETURN_IF_ERROR(slow.Remove(PathIn(directory, name)));
      }
    }
  }
  return {};
}

}  // namespace hotrapfs::tiering
