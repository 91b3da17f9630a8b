#include "tiering/scrub/metadata_scrub.h"

#include <algorithm>

#include "tiering/safepoint/safepoint_files.h"
#include "tiering/table/table_options.h"

namespace hotrapfs::tiering {
namespace {

// The file with the lowest number in [first, limit), or null.
template <typename File>
const File* NextFile(const std::vector<File>& files, uint64_t first, uint64_t limit) {
  const File* next = nullptr;
  for (const File& file : files) {
    const uint64_t number = FileNumber(file.name);
    if (number < first || number >= limit) continue;
    next = &file;
    limit = number;
  }
  return next;
}

// A table that a compaction has replaced meanwhile no longer matters.
Status VerifyIfLive(const ScrubParts& parts, const Database::File& file) {
  if (VerifyMetadataTable(parts.fast, file).ok()) return {};
  Status status = VerifyMetadataTable(parts.fast, file);
  const std::vector<Database::File> live = MetadataTables(parts.database);
  return NextFile(live, file.number, file.number + 1) != nullptr ? status : Status();
}

Status RestoreFromSafepoint(const ScrubParts& parts, const Database::File& file) {
  const Result<Manifest> manifest = ReadManifest(parts.slow);
  std::optional<std::string> copy;
  if (manifest.ok() && IsSafepointOf(*manifest, parts.fast, parts.label)) {
    copy = FindSoundCopy(parts.slow, *manifest, file.number);
  }
  if (!copy) return Error(EBADMSG, "the safepoint has no copy of it");
  // RocksDB keeps the table open, and would not see a new file under the same name.
  RETURN_IF_ERROR(
      parts.fast.OverwriteFrom(parts.slow, *copy, PathIn(kDatabaseDirectory, file.name)));
  return VerifyIfLive(parts, file);
}

// The marker may be about a table that has gone bad since its step, so all are read again.
Status ClearMarkerIfAllSound(const ScrubParts& parts) {
  if (parts.repairer == nullptr || !DamageMarker::Read(parts.fast)) return {};
  for (const Database::File& file : MetadataTables(parts.database)) {
    if (!VerifyIfLive(parts, file).ok()) return {};
  }
  return parts.damage.Clear();
}

Result<std::vector<Fault>> CheckWholeSafepoint(const ScrubParts& parts, bool suspect) {
  RETURN_IF_ERROR(CheckDiskAnswers(parts.slow));
  const auto check = [&](SafepointCheck how) {
    return CheckSafepoint(parts.slow, parts.catalog.state().safepoint, how);
  };
  if (parts.repairer == nullptr) {
    return check(suspect ? SafepointCheck::kContents : SafepointCheck::kSizes);
  }
  std::vector<Fault> faults;
  const Status mended = parts.repairer->Mend([&]() -> Status {
    ASSIGN_OR_RETURN(faults, check(SafepointCheck::kSizes));
    if (!suspect && faults.empty()) return {};
    ASSIGN_OR_RETURN(faults, check(SafepointCheck::kMend));
    return {};
  });
  if (!mended.ok()) return std::vector{AfterMending("the safepoint is damaged", mended)};
  if (std::ranges::all_of(faults, &Fault::repaired)) return faults;
  const Status taken = parts.repairer->TakeSafepoint(/*copy_everything=*/true);
  for (Fault& fault : faults) {
    if (!fault.repaired) fault = AfterMending(fault.description, taken);
  }
  return faults;
}

}  // namespace

std::vector<Database::File> MetadataTables(const Database& database) {
  std::vector<Database::File> files = database.Files(Family::kCatalog);
  for (Database::File& file : database.Files(Family::kRows)) files.push_back(std::move(file));
  return files;
}

Status VerifyMetadataTable(const Disk& fast, const Database::File& file) {
  return VerifyTableFile(fast, PathIn(kDatabaseDirectory, file.name));
}

Result<ScrubFindings> ScrubDatabase(const ScrubParts& parts, uint64_t first, uint64_t limit) {
  const std::vector<Database::File> files = MetadataTables(parts.database);
  const Database::File* const file = NextFile(files, first, limit);
  if (file == nullptr) {
    RETURN_IF_ERROR(ClearMarkerIfAllSound(parts));
    return ScrubFindings();
  }
  ScrubFindings findings{file->number + 1, file->description.size_bytes};
  const Status sound = VerifyIfLive(parts, *file);
  if (sound.ok()) return findings;
  RETURN_IF_ERROR(CheckDiskAnswers(parts.fast));
  Fault fault{
      fmt::format("the metadata table {} is damaged", PathIn(kDatabaseDirectory, file->name))};
  if (parts.repairer != nullptr) {
    fault = AfterMending(fault.description,
                         parts.repairer->Mend([&] { return RestoreFromSafepoint(parts, *file); }));
    if (!fault.repaired && sound.code() == EBADMSG) parts.damage.Set(sound);
  }
  findings.faults.push_back(std::move(fault));
  return findings;
}

Result<ScrubFindings> ScrubSafepoint(const ScrubParts& parts, uint64_t first, uint64_t limit) {
  // A new safepoint may overlap this look. So it only raises a suspicion, for a check that holds
  // safepoints off.
  const Result<Manifest> manifest = ReadManifest(parts.slow);
  const Manifest::File* const file =
      manifest.ok() ? NextFile(manifest->files, first, limit) : nullptr;
  ScrubFindings findings;
  bool suspect = false;
  if (file != nullptr) {
    for (const std::string_view directory : kSafepointDirectories) {
      if (parts.pacer.yielding()) parts.pacer.Pause(file->size_bytes);
      suspect |=
          !IsSoundCopy(parts.slow, PathIn(directory, file->name), *file, /*read_contents=*/true);
      findings.verified_bytes += file->size_bytes;
    }
    if (!suspect) findings.next = FileNumber(file->name) + 1;
  }
  if (!findings.next) {
    ASSIGN_OR_RETURN(findings.faults, CheckWholeSafepoint(parts, suspect));
  }
  return findings;
}

}  // namespace hotrapfs::tiering
