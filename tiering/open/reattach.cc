#include "tiering/open/reattach.h"

#include <algorithm>

#include "tiering/disk/fenced_file_system.h"
#include "tiering/open/table_census.h"
#include "tiering/safepoint/safepoint_files.h"

namespace hotrapfs::tiering {
namespace {

Status CheckSlowIsInStep(const Disk& slow, const Storage& storage) {
  RETURN_IF_ERROR(CheckSlowDirectoryIsOurs(slow, storage.label));
  // A reader can do no harm, and checks each record that it reads.
  if (storage.read_only()) return {};
  const Catalog& catalog = *storage.catalog;
  const uint64_t completed = catalog.state().safepoint;
  const Result<Manifest> manifest = ReadManifest(slow);
  if (manifest.code() != ENOENT && manifest.code() != EBADMSG) RETURN_IF_ERROR(manifest.status());
  const uint64_t safepoint = manifest.ok() ? manifest->number : 0;
  ASSIGN_OR_RETURN(const TableCensus census, TableCensus::Take(catalog, slow, Tier::kSlow));
  if (std::max(census.highest_number, safepoint) > catalog.state().slow_intent) {
    return Error(ESTALE, "the slow directory has been written to by another copy of the fast one");
  }
  if (census.missing.empty() && safepoint >= completed) return {};
  return Error(
      ESTALE,
      "the slow directory lacks {}: it is an older copy, or files were lost; bring back "
      "the current one, or unmount and run `hotrapfs check --repair`",
      census.missing.empty() ? "the last safepoint" : TablePath(census.missing.front()->shape()));
}

}  // namespace

Status ProbeSlowDisk(const Disk& slow) {
  Status status;
  for (const std::string_view name : kLabelFiles) {
    const Result<std::unique_ptr<ReadableFile>> file = slow.Open(name);
    status = file.ok() ? (*file)->Read(0, 1).status() : file.status();
    if (status.ok() || status.code() == EBADMSG || slow.FileSize(name).code() == ENOENT) return {};
  }
  return status;
}

Status ReattachSlowDirectory(OpenedStore& store) {
  Directories& directories = *store.directories;
  // The label comes first, so that another store's directory is never locked.
  RETURN_IF_ERROR(CheckSlowDirectoryIsOurs(directories.slow(), store.storage->label));
  RETURN_IF_ERROR(ProbeSlowDisk(directories.slow()));
  Status status = directories.RelockSlow(store.storage->clock());
  if (status.ok()) status = CheckSlowIsInStep(directories.slow(), *store.storage);
  if (!status.ok()) directories.UnlockSlow();
  return status;
}

}  // namespace hotrapfs::tiering
