#pragma once

#include <string>

#include "base/status.h"
#include "objstore/basics/copy_report.h"
#include "objstore/basics/progress.h"
#include "objstore/basics/workspace.h"
#include "tiering/options.h"

namespace hotrapfs::objstore {

// Copies a closed store out as plain files, with all attributes, links and holes, and changes
// nothing in it. `destination` must be missing or empty. It copies whatever survives, as a repair
// would leave it, even if one of the two directories is missing. The report lists what is lost. A
// damaged file is left out; what can be read of it becomes lost+found/#INODE.partial. It reads
// the slow disk once, in order.
Result<CopyReport> Export(tiering::Options options, const std::string& destination,
                          Progress progress, const Workspace& workspace = {});

}  // namespace hotrapfs::objstore
