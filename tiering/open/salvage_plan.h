#pragma once

#include <array>
#include <optional>

#include "tiering/database/inspection.h"
#include "tiering/salvage/salvage.h"

namespace hotrapfs::tiering {

// Which files each family of a new database is to be read from.
struct SalvagePlan {
  // `old_database` is null if there is none.
  static Result<SalvagePlan> For(const Disk& fast, const Disk& slow, const Label& label,
                                 const DatabaseInspection* old_database,
                                 const std::optional<Manifest>& safepoint);

  SalvageSources& operator[](Family family) { return families[static_cast<size_t>(family)]; }

  std::array<SalvageSources, kFamilyNames.size()> families;
  // The rows' tables are sound copies of the safepoint's, in its order, and there is nothing else.
  bool whole_safepoint = false;
  // Some of the rows' files are gone altogether.
  bool files_lost = false;
};

}  // namespace hotrapfs::tiering
