#pragma once

#include <rocksdb/db.h>

#include <vector>

#include "tiering/database/database.h"

namespace hotrapfs::tiering {

rocksdb::DBOptions InstanceOptions(const DatabaseSetup& setup);

// In the order of Family.
std::vector<rocksdb::ColumnFamilyDescriptor> FamilyDescriptors(const DatabaseSetup& setup);

}  // namespace hotrapfs::tiering
