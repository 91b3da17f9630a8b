#include "objstore/rows/row_access.h"

namespace hotrapfs::objstore {

void RowAccess::BeginCheck() {
  checking_ = true;
  if (engine_.read_only()) draft_.emplace();
}

Result<bool> RowAccess::Get(std::string_view key, std::string* value) const {
  if (snapshot_) return snapshot_->Get(key, value);
  if (const auto* const drafted = draft_ ? draft_->Find(key) : nullptr) {
    if (*drafted) *value = **drafted;
    return drafted->has_value();
  }
  Result<bool> found = engine_.Get(key, value);
  if (!checking_ || found.code() != EBADMSG) return found;
  met_unreadable_rows_ = true;
  return false;
}

Status RowAccess::ScanStored(std::string_view first, std::string_view limit, RowVisitor visit,
                             ScanDirection direction) const {
  const auto scan = [this](std::string_view from, std::string_view to, ScanDirection way,
                           RowVisitor each) {
    return way == ScanDirection::kForwards ? engine_.Scan(from, to, each)
                                           : engine_.ScanBackwards(from, to, each);
  };
  // After a check, its draft stands in for the rows that it could not read.
  if (direction == ScanDirection::kBackwards || !(checking_ || met_unreadable_rows_)) {
    return scan(first, limit, direction, visit);
  }
  ASSIGN_OR_RETURN(const bool skipped, ScanPastDamage(scan, first, limit, visit));
  if (skipped) met_unreadable_rows_ = true;
  return {};
}

Status RowAccess::Scan(std::string_view first, std::string_view limit, RowVisitor visit,
                       ScanDirection direction) const {
  if (snapshot_) {
    return direction == ScanDirection::kForwards ? snapshot_->Scan(first, limit, visit)
                                                 : Status(EROFS);
  }
  const auto stored = [&](RowVisitor each) { return ScanStored(first, limit, each, direction); };
  if (!draft_) return stored(visit);
  if (direction == ScanDirection::kBackwards) return Status(EROFS);
  return draft_->Scan(first, limit, stored, visit);
}

Result<std::unique_ptr<tiering::Transaction>> RowAccess::Begin(tiering::Intent intent) {
  if (snapshot_) return Status(EROFS);
  if (checking_ && draft_) return draft_->Begin();
  return engine_.Begin(intent);
}

}  // namespace hotrapfs::objstore
