#pragma once

#include <atomic>
#include <vector>

#include "tiering/catalog/catalog.h"
#include "tiering/counters.h"
#include "tiering/disk/pacer.h"
#include "tiering/read/promotion_cache.h"

namespace hotrapfs::tiering {

// Some of a table's records.
struct Source {
  TableRef table;
  IdSet ids;
};

// The tables of one tier in which some of `ids` are live or held.
std::vector<Source> SourcesOf(const Catalog& catalog, Tier tier, const IdSet& ids);

// Reads records out of tables in long runs, and writes new tables from them. Every movement of
// data goes through it. Thread-safe.
class TableMerger {
 public:
  struct Parts {
    Catalog& catalog;
    const Disk& fast;
    const Disk& slow;
    Pacer& pacer;
    MovementCounters& counters;
    const std::atomic<bool>& closing;  // ends reads of the slow disk with ECANCELED
  };

  explicit TableMerger(const Parts& parts) : parts_(parts) {}

  // Visits each source's records in the order in which they lie, and each id once. For fast tables
  // that is the order of id. Records are not verified; one that lies on a bad sector or past the
  // end of its file comes as empty.
  using RecordVisitor = absl::FunctionRef<Status(ObjectId, std::string_view record, Tier from)>;
  Status Visit(const std::vector<Source>& sources, RecordVisitor visit) const;

  // Writes the sources' records and the objects as one table, compressed for its tier. The caller
  // has reserved the space. A damaged record is replaced by the other tier's copy if that is sound.
  // One that cannot be read at all is left out, and the caller must not let go of its table.
  Result<NewTable> Write(const TableShape& shape, const std::vector<Source>& sources,
                         const ObjectMap& objects = {}) const;

  // The same for a slow table that has these records in this order. Each is taken from the fast
  // tier if it is there. One that has been deleted meanwhile is left out.
  Result<NewTable> WriteInOrder(const TableShape& shape,
                                std::span<const StoredRecord> records) const;
  // Writes such a table, and has it take the records over from the other slow tables.
  Status MoveToNewSlowTable(std::span<const StoredRecord> records) const;

  // Writes objects that the slow tier holds as a table on the fast one, and counts their bytes.
  Status AddFastCopies(TableKind kind, const ObjectMap& objects, Counter& bytes) const;

  // Replaces tables of one kind by a single one without their dead records. For fast ones
  // the caller has reserved the space.
  Status Rewrite(const std::vector<TableRef>& tables) const;

 private:
  class Transcoder;

  // Fills `bytes` from the tier that is not `damaged`. False if that has no sound copy.
  bool ReadOtherCopy(ObjectId id, Tier damaged, std::string& bytes) const;

  const Parts parts_;
};

}  // namespace hotrapfs::tiering
