#pragma once

#include <absl/functional/function_ref.h>

#include <string_view>
#include <vector>

#include "tiering/tree.h"

namespace hotrapfs::tiering {

// Some of a table's records.
struct Source {
  TableRef table;
  IdSet ids;
};

// Reads the sources' records in long runs, and visits them in order of id, each id once. Records
// are not verified; one that lies on a bad sector or past the end of its file comes as empty.
using RecordVisitor = absl::FunctionRef<Status(ObjectId, std::string_view record, Tier from)>;
Status MergeRecords(Tree& tree, const std::vector<Source>& sources, RecordVisitor visit);

// Writes the sources' records and the objects as one table, compressed for its tier. The caller
// has reserved the space. A damaged record is replaced by the other tier's copy if that is sound.
Result<NewTable> WriteTable(Tree& tree, const TableShape& shape, const std::vector<Source>& sources,
                            const ObjectMap& objects = {});

// Writes objects that the slow tier holds as a table on the fast one, and counts their bytes.
Status AddFastCopies(Tree& tree, TableKind kind, const ObjectMap& objects, Counter& bytes);

}  // namespace hotrapfs::tiering
