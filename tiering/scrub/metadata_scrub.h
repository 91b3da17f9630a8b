#pragma once

#include "tiering/scrub/scrub_parts.h"

// The steps of an online scrub over the metadata. Each takes the table with the lowest file number
// from `first` on and below `limit`.
namespace hotrapfs::tiering {

// The tables of the catalog and of the rows.
std::vector<Database::File> MetadataTables(const Database& database);
Status VerifyMetadataTable(const Disk& fast, const Database::File& file);

// A damaged table of the database is mended if the safepoint has a copy of it.
Result<ScrubFindings> ScrubDatabase(const ScrubParts& parts, uint64_t first, uint64_t limit);
// A damaged file of the safepoint is mended from the other copy, or else by a new safepoint.
Result<ScrubFindings> ScrubSafepoint(const ScrubParts& parts, uint64_t first, uint64_t limit);

}  // namespace hotrapfs::tiering
