#pragma once

#include "objstore/rows/row_store.h"

namespace hotrapfs::objstore {

// The root's entry for /lost+found, or for /lost+found.1 and so on if that is not a private
// directory of the effective user. Its id is zero if the directory is still to be made.
Result<Entry> FindLostAndFound(const RowStore& rows);

}  // namespace hotrapfs::objstore
