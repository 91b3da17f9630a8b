#include "tiering/scrub/snapshot_scrub.h"

#include "base/text.h"

namespace hotrapfs::tiering {

Result<std::vector<Fault>> CheckSnapshotFiles(const Disk& slow, const Snapshot& snapshot,
                                              SafepointCheck check,
                                              std::set<std::string>& checked) {
  const std::string owner = "the snapshot " + Quoted(snapshot.info.name);
  if (snapshot.info.damaged) {
    return std::vector<Fault>{{owner + " has no sound manifest; delete it to free its space"}};
  }
  std::vector<Manifest::File> tables = snapshot.tables;
  std::erase_if(tables,
                [&](const Manifest::File& file) { return !checked.insert(file.name).second; });

  std::vector<Fault> faults;
  for (const std::string_view directory : kSafepointDirectories) {
    const Status copy = ReadSnapshotManifest(slow, directory, snapshot.file_name).status();
    if (!copy.ok() && !(copy.code() == ENOENT && IsInTransit(slow, snapshot.file_name))) {
      const std::string path = PathIn(directory, snapshot.file_name);
      const Result<SnapshotManifest> twin = ReadSnapshotManifest(slow, snapshot.file_name);
      const bool mends = check == SafepointCheck::kMend && twin.ok();
      if (mends) {
        RETURN_IF_ERROR(slow.MakeDirectory(directory));
        RETURN_IF_ERROR(slow.Replace(path, EncodeSnapshotManifest(*twin)));
      }
      faults.push_back({fmt::format("the manifest {} is damaged or missing", path), mends});
    }
    RETURN_IF_ERROR(CheckCopies(slow, directory, tables, check, faults).status());
  }
  for (Fault& fault : faults) fault.description = owner + ": " + fault.description;
  return faults;
}

std::optional<Fault> CheckSnapshotObjects(const TableSet& tables, const SnapshotSet& snapshots,
                                          const IdSet& lost) {
  IdSet missing;
  snapshots.ForEach([&](const Snapshot& snapshot, const IdSet& objects) {
    if (!snapshot.info.damaged) missing |= objects;
  });
  const IdSet damaged = missing & lost;
  for (const TableRef& table : tables.slow()) (missing -= table->use.live) -= table->use.held;
  missing -= tables.FastAmong(missing);
  missing |= damaged;
  if (missing.empty()) return std::nullopt;
  return Fault{fmt::format("objects of {} are lost: {}; the files that used them give EIO there",
                           snapshots.DescribeUsersOf(missing), missing.size())};
}

Result<ScrubFindings> ScrubSnapshots(const ScrubParts& parts, uint64_t first, uint64_t /*limit*/) {
  const auto snapshots = parts.snapshots.set();
  SnapshotRef next;
  std::set<std::string> earlier_tables;
  for (const SnapshotRef& snapshot : snapshots->snapshots()) {
    if (snapshot->info.slot >= first) {
      if (!next || snapshot->info.slot < next->info.slot) next = snapshot;
    } else if (!snapshot->info.damaged) {
      for (const Manifest::File& file : snapshot->tables) earlier_tables.insert(file.name);
    }
  }
  ScrubFindings findings;
  if (!next) {
    const auto tables = parts.catalog.Tables();
    // A snapshot that has just been deleted may have taken its objects along.
    if (parts.snapshots.set() != snapshots) return ScrubFindings{first};
    if (auto fault = CheckSnapshotObjects(*tables, *snapshots, {}))
      findings.faults.push_back(*fault);
    return findings;
  }

  findings.next = next->info.slot + 1;
  for (const Manifest::File& file : next->tables) {
    if (earlier_tables.contains(file.name)) continue;
    findings.verified_bytes += file.size_bytes * kSafepointDirectories.size();
  }
  if (parts.pacer.yielding()) parts.pacer.Pause(findings.verified_bytes);
  const auto check = [&](SafepointCheck how) -> Status {
    std::set<std::string> checked = earlier_tables;
    const auto deleted = [&] { return parts.snapshots.set()->InSlot(next->info.slot) != next; };
    if (!deleted()) {
      ASSIGN_OR_RETURN(findings.faults, CheckSnapshotFiles(parts.slow, *next, how, checked));
    }
    if (deleted()) findings.faults.clear();
    return {};
  };
  // The snapshot may be in the making, so this look only raises a suspicion.
  RETURN_IF_ERROR(check(SafepointCheck::kContents));
  if (findings.faults.empty()) return findings;
  RETURN_IF_ERROR(CheckDiskAnswers(parts.slow));
  if (parts.repairer == nullptr) return findings;
  const Status mended = parts.repairer->Mend([&] { return check(SafepointCheck::kMend); });
  if (!mended.ok()) findings.faults = {AfterMending("a snapshot is damaged", mended)};
  return findings;
}

}  // namespace hotrapfs::tiering
