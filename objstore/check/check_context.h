#pragma once

#include <absl/functional/function_ref.h>

#include <memory>
#include <string>
#include <string_view>

#include "objstore/basics/check_report.h"
#include "objstore/basics/progress.h"
#include "objstore/rows/format.h"
#include "objstore/rows/row_store.h"

namespace hotrapfs::objstore {

// What the passes of a check share: the report, the progress, and the means to repair rows. The
// passes run the same way with and without repair; without it, their changes are ignored. If a
// repair is interrupted, the next check finds what is left.
class CheckContext {
 public:
  CheckContext(RowStore& rows, bool repair, Progress progress)
      : rows_(rows), repair_(repair), progress_(progress) {}

  RowStore& rows() { return rows_; }
  bool repairs() const { return repair_; }
  Progress progress() const { return progress_; }
  CheckReport& report() { return report_; }

  // `repair` says what the caller does about it, if this check repairs.
  void Found(std::string description, std::string repair);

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
  const bool repair_;
  const Progress progress_;
  CheckReport report_;
  std::unique_ptr<tiering::Transaction> transaction_;
  size_t changes_ = 0;
  Status status_;
};

}  // namespace hotrapfs::objstore
