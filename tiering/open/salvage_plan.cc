#include "tiering/open/salvage_plan.h"

#include <algorithm>

#include "tiering/safepoint/safepoint_files.h"

namespace hotrapfs::tiering {
namespace {

// A sound copy of each table or, failing that, both damaged ones, which may fill each other's gaps.
std::vector<SalvageFile> SafepointTables(const Disk& slow, const Manifest& safepoint,
                                         SalvagePlan& plan) {
  std::vector<SalvageFile> tables;
  plan.whole_safepoint = !safepoint.files.empty();
  for (const Manifest::File& file : safepoint.files) {
    if (const std::optional<std::string> path = FindSoundCopy(slow, file)) {
      tables.push_back({&slow, *path, FileNumber(file.name)});
      continue;
    }
    plan.whole_safepoint = false;
    const size_t before = tables.size();
    for (const std::string_view directory : kSafepointDirectories) {
      const std::string path = PathIn(directory, file.name);
      if (slow.FileSize(path).ok()) tables.push_back({&slow, path, FileNumber(file.name)});
    }
    plan.files_lost |= tables.size() == before;
  }
  return tables;
}

// Each row has its sequence number, so the tables of a safepoint make sense without their list.
std::vector<SalvageFile> TablesWithoutManifest(const Disk& slow) {
  std::vector<SalvageFile> tables;
  for (const std::string_view directory : kSafepointDirectories) {
    const Result<std::vector<std::string>> names = slow.List(directory);
    for (const std::string& name : names.ok() ? *names : std::vector<std::string>()) {
      if (IsSafepointFileName(name) && name.ends_with(".sst"))
        tables.push_back({&slow, PathIn(directory, name), FileNumber(name)});
    }
  }
  return tables;
}

// Without a MANIFEST, each table says for itself what it belongs to.
void AddUnlistedTables(const Disk& fast, const std::vector<std::string>& names, SalvagePlan& plan) {
  for (const std::string& name : names) {
    if (!name.ends_with(".sst")) continue;
    const std::string path = PathIn(kDatabaseDirectory, name);
    const Result<std::string> family = FamilyNameOfTable(fast, path);
    for (size_t i = 0; i < kFamilyNames.size(); ++i) {
      if (family.ok() && *family == kFamilyNames[i])
        plan.families[i].tables.push_back({&fast, path, FileNumber(name)});
    }
  }
}

}  // namespace

Result<SalvagePlan> SalvagePlan::For(const Disk& fast, const Disk& slow, const Label& label,
                                     const DatabaseInspection* old_database,
                                     const std::optional<Manifest>& safepoint) {
  SalvagePlan plan;
  SalvageSources& rows = plan[Family::kRows];
  for (size_t i = 0; i < plan.families.size(); ++i) plan.families[i].family = i;
  std::vector<std::string> names;
  if (old_database != nullptr) {
    ASSIGN_OR_RETURN(names, fast.List(kDatabaseDirectory));
  }
  const bool same_database =
      old_database != nullptr && safepoint && IsSafepointOf(*safepoint, fast, label);
  uint64_t newest_file = 0;
  for (const std::string& name : names) newest_file = std::max(newest_file, FileNumber(name));
  const auto newer_than_database = [&](const Manifest::File& file) {
    return FileNumber(file.name) > newest_file;
  };
  const bool safepoint_only =
      newest_file == 0 ||
      (same_database &&
       std::any_of(safepoint->files.begin(), safepoint->files.end(), newer_than_database));
  if (safepoint_only) {
    plan.files_lost = old_database != nullptr || !safepoint;
    rows.tables = safepoint ? SafepointTables(slow, *safepoint, plan) : TablesWithoutManifest(slow);
    return plan;
  }

  for (const std::string& name : names) {
    if (!name.ends_with(".log")) continue;
    for (SalvageSources& family : plan.families)
      family.logs.push_back({&fast, PathIn(kDatabaseDirectory, name), FileNumber(name)});
  }
  bool rows_damaged = old_database->tables.empty();
  if (old_database->tables.empty()) AddUnlistedTables(fast, names, plan);
  if (old_database->tables.empty() && rows.tables.empty() && safepoint) rows.missing.push_back({});
  for (const DatabaseInspection::Table& table : old_database->tables) {
    SalvageSources& family = plan[table.family];
    const uint64_t number = FileNumber(table.path);
    const auto copy =
        table.damaged && same_database ? FindSoundCopy(slow, *safepoint, number) : std::nullopt;
    rows_damaged |= table.damaged && !copy && table.family == Family::kRows;
    if (copy) {
      family.tables.push_back({&slow, *copy, number});
    } else if (table.missing) {
      family.missing.push_back({table.smallest_key, table.largest_key + '\0'});
    } else {
      family.tables.push_back({&fast, table.path, number});
    }
  }
  if (safepoint && rows_damaged) {
    SalvagePlan unused;
    rows.fallback = SafepointTables(slow, *safepoint, unused);
    rows.fallback_is_same_database = same_database;
  }
  return plan;
}

}  // namespace hotrapfs::tiering
