#include "tiering/open/scratch_disk.h"

#include <cstdlib>
#include <filesystem>

#include "base/text.h"
#include "tiering/disk/store_file_system.h"
#include "tiering/format.h"

namespace hotrapfs::tiering {

Result<std::unique_ptr<ScratchDisk>> ScratchDisk::Temporary() {
  // /var/tmp is on a disk where /tmp is in memory, and the metadata may be large.
  const char* parent = std::getenv("TMPDIR");
  std::string path =
      PathIn(parent != nullptr && *parent != '\0' ? parent : "/var/tmp", "hotrapfs-XXXXXX");
  if (mkdtemp(path.data()) == nullptr)
    return ErrnoError(
        fmt::format("cannot make {} for the salvaged metadata; set TMPDIR", Quoted(path)));
  return std::unique_ptr<ScratchDisk>(
      new ScratchDisk(std::filesystem::absolute(path), rocksdb::FileSystem::Default()));
}

Result<std::unique_ptr<ScratchDisk>> ScratchDisk::Within(const Disk& fast, const Options& options) {
  std::unique_ptr<ScratchDisk> scratch(
      new ScratchDisk(fast.Path(kRebuildDirectory), options.file_system));
  RETURN_IF_ERROR(scratch->Clear());  // of an attempt that was interrupted
  RETURN_IF_ERROR(fast.MakeDirectory(kRebuildDirectory));
  return scratch;
}

ScratchDisk::ScratchDisk(std::string root, const std::shared_ptr<rocksdb::FileSystem>& base)
    : disk_(std::move(root), std::make_shared<StoreFileSystem>(base, uncounted_)) {}

ScratchDisk::~ScratchDisk() { std::ignore = Clear(); }

Status ScratchDisk::Clear() const {
  RETURN_IF_ERROR(disk_.RemoveDirectory(kDatabaseDirectory));
  RETURN_IF_ERROR(disk_.RemoveDirectory(kExportDirectory));
  return disk_.RemoveDirectory("");
}

}  // namespace hotrapfs::tiering
