#include "tiering/safepoint/safepoint_files.h"

#include <algorithm>
#include <tuple>

#include "tiering/database/database.h"
#include "tiering/snapshot/snapshot_files.h"
#include "tiering/table/table_options.h"

namespace hotrapfs::tiering {

Result<bool> CheckCopies(const Disk& slow, std::string_view directory,
                         const std::vector<Manifest::File>& files, SafepointCheck check,
                         std::vector<Fault>& faults) {
  bool whole = true;
  for (const Manifest::File& file : files) {
    const std::string path = PathIn(directory, file.name);
    if (IsSoundCopy(slow, path, file, check != SafepointCheck::kSizes)) continue;
    const auto twin = check == SafepointCheck::kMend ? FindSoundCopy(slow, file) : std::nullopt;
    if (twin) RETURN_IF_ERROR(slow.ReplaceFrom(slow, *twin, path));
    faults.push_back(
        {fmt::format("the safepoint's table {} is damaged or missing", path), twin.has_value()});
    whole &= twin.has_value();
  }
  return whole;
}

bool IsSoundCopy(const Disk& slow, const std::string& path, const Manifest::File& file,
                 bool read_contents) {
  const Result<uint64_t> size = slow.FileSize(path);
  if (!size.ok() || *size != file.size_bytes) return false;
  if (!read_contents) return true;
  if (file.checksum == 0) return VerifyTableFile(slow, path).ok();
  const Result<uint64_t> checksum = slow.Checksum(path, file.size_bytes);
  return checksum.ok() && *checksum == file.checksum;
}

Result<Manifest> ReadManifest(const Disk& slow, std::string_view directory) {
  ASSIGN_OR_RETURN(const std::string bytes, slow.ReadWhole(PathIn(directory, kManifestFile)));
  return DecodeManifest(bytes);
}

Result<Manifest> ReadManifest(const Disk& slow) {
  Result<Manifest> newest = Status(ENOENT);
  for (const std::string_view directory : kSafepointDirectories) {
    Result<Manifest> copy = ReadManifest(slow, directory);
    const bool better = newest.ok() ? copy.ok() && std::tie(copy->epoch, copy->number) >
                                                       std::tie(newest->epoch, newest->number)
                                    : copy.ok() || newest.code() == ENOENT;
    if (better) newest = std::move(copy);
  }
  return newest;
}

Result<Manifest> ManifestToStartFrom(const Disk& slow, std::string_view snapshot) {
  Result<Manifest> last = ReadManifest(slow);
  if (snapshot.empty()) return last;
  ASSIGN_OR_RETURN(SnapshotManifest found, FindSnapshotManifest(slow, snapshot));
  Manifest manifest = std::move(found.safepoint);
  if (last.ok()) {
    manifest.epoch = std::max(manifest.epoch, last->epoch);
    manifest.number = std::max(manifest.number, last->number);
    manifest.watermark = std::max(manifest.watermark, last->watermark);
  }
  return manifest;
}

WallTime TimeOf(const Manifest& manifest) {
  return WallTime(std::chrono::nanoseconds(manifest.time_ns));
}

std::optional<std::string> FindSoundCopy(const Disk& slow, const Manifest::File& file) {
  for (const std::string_view directory : kSafepointDirectories) {
    std::string path = PathIn(directory, file.name);
    if (IsSoundCopy(slow, path, file, /*read_contents=*/true)) return path;
  }
  return std::nullopt;
}

bool IsSafepointOf(const Manifest& manifest, const Disk& fast, const Label& label) {
  if (manifest.format > 1) return manifest.database_id == Database::Id(fast);
  // Format 1 makes a new database only along with a new epoch.
  return manifest.epoch == label.epoch && label.state == Label::State::kReady;
}

std::optional<std::string> FindSoundCopy(const Disk& slow, const Manifest& manifest,
                                         uint64_t file_number) {
  for (const Manifest::File& file : manifest.files) {
    if (FileNumber(file.name) == file_number) return FindSoundCopy(slow, file);
  }
  return std::nullopt;
}

Result<std::vector<Fault>> CheckSafepoint(const Disk& slow, uint64_t completed,
                                          SafepointCheck check) {
  std::vector<Fault> faults;
  const Result<Manifest> newest = ReadManifest(slow);
  if (newest.code() != ENOENT && newest.code() != EBADMSG) RETURN_IF_ERROR(newest.status());
  if (!newest.ok() || newest->number < completed) {
    if (newest.code() != ENOENT || completed > 0)
      faults.push_back({"the safepoint is damaged or missing"});
    return faults;
  }

  for (const std::string_view directory : kSafepointDirectories) {
    const Result<Manifest> manifest = ReadManifest(slow, directory);
    // The second copy may lag if a crash came between the two, and format 1 has none.
    const bool may_lag = directory != kSafepointDirectories[0] &&
                         (newest->number > completed || newest->format == 1);
    if (manifest.ok() && (*manifest == *newest || may_lag)) {
      RETURN_IF_ERROR(CheckCopies(slow, directory, manifest->files, check, faults).status());
    } else if (manifest.code() != ENOENT || !may_lag) {
      const std::string path = PathIn(directory, kManifestFile);
      bool mended = false;
      if (check == SafepointCheck::kMend) {
        std::vector<Fault> implied;
        RETURN_IF_ERROR(slow.MakeDirectory(directory));
        ASSIGN_OR_RETURN(mended, CheckCopies(slow, directory, newest->files, check, implied));
      }
      if (mended) RETURN_IF_ERROR(slow.Replace(path, EncodeManifest(*newest)));
      faults.push_back({fmt::format("{} is damaged, missing or out of date", path), mended});
    }
  }
  return faults;
}

}  // namespace hotrapfs::tiering
