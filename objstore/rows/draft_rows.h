#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "tiering/engine.h"

namespace hotrapfs::objstore {

// Changes to rows that stay in memory, laid over the rows of a read-only engine. A repair that is
// made in a draft shows what the store would become, and writes nothing. Thread-safe for readers
// only.
class DraftRows {
 public:
  using RowVisitor = tiering::Engine::RowVisitor;
  // Visits the stored rows of a range.
  using StoredScan = absl::FunctionRef<Status(RowVisitor)>;

  // Its commit changes the draft. It ignores pins and removals of objects, and cannot add any.
  std::unique_ptr<tiering::Transaction> Begin();

  // Null if the draft leaves the row as it is stored. No value if the draft deletes it.
  const std::optional<std::string>* Find(std::string_view key) const;
  // Visits the rows of [first, limit) in order, as the draft makes them. `visit` may commit.
  Status Scan(std::string_view first, std::string_view limit, StoredScan stored,
              RowVisitor visit) const;

 private:
  class DraftTransaction;
  using Changes = std::map<std::string, std::optional<std::string>, std::less<>>;

  Changes changes_;
};

}  // namespace hotrapfs::objstore
