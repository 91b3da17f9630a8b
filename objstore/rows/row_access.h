#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "objstore/rows/draft_rows.h"
#include "objstore/rows/scan_past_damage.h"
#include "tiering/engine.h"

namespace hotrapfs::objstore {

// The engine's rows, as bytes. For a mounted store it passes each call on. A check uses it to
// step over damage, and to repair a store in memory that it may not write. Thread-safe, except
// between BeginCheck and EndCheck.
class RowAccess {
 public:
  using RowVisitor = tiering::Engine::RowVisitor;

  // If `snapshot` is not null, the rows are those, and can only be read, forwards.
  explicit RowAccess(tiering::Engine& engine,
                     std::shared_ptr<tiering::SnapshotRows> snapshot = nullptr)
      : engine_(engine), snapshot_(std::move(snapshot)) {}

  // As those of tiering::Engine. A draft cannot be scanned backwards: that is EROFS.
  Result<bool> Get(std::string_view key, std::string* value) const;
  Status Scan(std::string_view first, std::string_view limit, RowVisitor visit,
              ScanDirection direction = ScanDirection::kForwards) const;
  Result<std::unique_ptr<tiering::Transaction>> Begin(tiering::Intent intent);

  // During a check, rows that cannot be read count as missing. If the engine is read-only, commits
  // go to a draft, which readers go on seeing after the check.
  void BeginCheck();
  void EndCheck() { checking_ = false; }
  bool met_unreadable_rows() const { return met_unreadable_rows_; }

 private:
  Status ScanStored(std::string_view first, std::string_view limit, RowVisitor visit,
                    ScanDirection direction) const;

  tiering::Engine& engine_;
  const std::shared_ptr<tiering::SnapshotRows> snapshot_;
  bool checking_ = false;
  std::optional<DraftRows> draft_;
  mutable std::atomic<bool> met_unreadable_rows_ = false;
};

}  // namespace hotrapfs::objstore
