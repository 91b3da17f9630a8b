#pragma once

#include <absl/functional/function_ref.h>

#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "objstore/basics/check_report.h"
#include "objstore/basics/progress.h"
#include "objstore/basics/workspace.h"
#include "objstore/rows/format.h"
#include "objstore/rows/row_store.h"
#include "objstore/spill/page_pool.h"

namespace hotrapfs::objstore {

enum class CheckDepth {
  kRows,    // takes the engine's word for which objects exist
  kTables,  // has the engine check its own files
  kData,    // also reads and verifies every object
};

struct CheckPlan {
  CheckDepth depth = CheckDepth::kTables;
  // The rows are those of a safepoint, so the objects that came after it are no fault.
  bool after_recovery = false;
  Workspace workspace = Workspace::InMemory();
};

// What the passes of a check share: the report, the progress, and the means to repair rows. The
// passes always repair, so that each sees the work of those before; on a read-only engine that
// happens in memory. If a repair is interrupted, the next check finds what is left.
class CheckContext {
 public:
  CheckContext(RowStore& rows, const CheckPlan& plan, Progress progress)
      : rows_(rows), plan_(plan), progress_(progress) {}

  RowStore& rows() { return rows_; }
  const CheckPlan& plan() const { return plan_; }
  Progress progress() const { return progress_; }
  CheckReport& report() { return report_; }
  // For the facts. Once it has failed they are worthless, and so nothing more is committed.
  PagePool& pages() { return pages_; }
  // Whether rows may be gone without a trace.
  bool rows_lost() const;

  // `repair` says what the caller does about it.
  void Found(std::string description, std::string repair, Loss loss = Loss::kNothing);

  // Reads an object, and gives nothing if it is damaged or is not what its row describes.
  Result<std::optional<ObjectRef>> ReadBack(ObjectId id, const ObjectRow& row);
  // The bytes, or nothing if the object is damaged.
  Result<std::optional<std::string>> ReadObject(ObjectRef object, uint32_t size_bytes);

  // Visits the rows of a kind, and commits what has been repaired meanwhile. `visit` returns false
  // for a row that does not decode, which is then reported and deleted.
  using RowVisitor = absl::FunctionRef<Result<bool>(std::string_view key, const format::Key& fields,
                                                    std::string_view value)>;
  Status Scan(format::Kind kind, std::string_view stage, RowVisitor visit);

  void Put(std::string_view key, std::string_view value);
  void Delete(std::string_view key);
  void Repair(absl::FunctionRef<void(tiering::Transaction&)> change);
  // Also returns the first failure of the three calls above.
  Status Commit();

 private:
  RowStore& rows_;
  const CheckPlan plan_;
  const Progress progress_;
  CheckReport report_;
  PagePool pages_{plan_.workspace.table_bytes(), plan_.workspace.temporary_directory};
  std::unique_ptr<tiering::Transaction> transaction_;
  size_t changes_ = 0;
  Status status_;
};

}  // namespace hotrapfs::objstore
