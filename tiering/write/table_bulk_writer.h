#pragma once

#include <memory>
#include <optional>
#include <string>

#include "tiering/catalog/catalog.h"
#include "tiering/transaction.h"

namespace hotrapfs::tiering {

// Gives a range of ids to objects as it writes them into a run on the fast tier.
class TableBulkWriter final : public BulkWriter {
 public:
  static Result<std::unique_ptr<BulkWriter>> Begin(Catalog& catalog, SpaceLedger& ledger,
                                                   const Disk& fast, uint64_t count,
                                                   uint64_t bytes);
  ~TableBulkWriter() override;

  Result<ObjectId> Add(std::string_view bytes) override;
  Status Finish() override;

  // Commits the batch together with this table.
  Status CommitWith(Database::Batch& batch);

 private:
  TableBulkWriter(Catalog& catalog, const Disk& fast, Reservation room, uint64_t count);

  Catalog& catalog_;
  Reservation room_;
  const uint64_t first_;
  uint64_t next_;
  uint64_t limit_;
  TableWriter writer_;
  uint64_t written_bytes_ = 0;  // that the reservation still covers
  std::optional<NewTable> table_;
};

}  // namespace hotrapfs::tiering
