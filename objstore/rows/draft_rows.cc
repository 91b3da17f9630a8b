#include "objstore/rows/draft_rows.h"

#include <utility>

namespace hotrapfs::objstore {

class DraftRows::DraftTransaction final : public tiering::Transaction {
 public:
  explicit DraftTransaction(Changes& draft) : draft_(draft) {}

  void Put(std::string_view key, std::string_view value) override {
    pending_[std::string(key)] = value;
  }
  void Delete(std::string_view key) override { pending_[std::string(key)].reset(); }
  tiering::ObjectId Add(std::string_view /*bytes*/) override {
    adds_objects_ = true;
    return {};
  }
  void Adopt(std::unique_ptr<tiering::BulkWriter> /*writer*/) override { adds_objects_ = true; }
  void Remove(tiering::ObjectId /*id*/) override {}
  void Revive(tiering::ObjectId /*id*/) override { adds_objects_ = true; }
  void Pin(tiering::ObjectId /*id*/, uint32_t /*size_bytes*/) override {}
  void Unpin(tiering::ObjectId /*id*/, uint32_t /*size_bytes*/) override {}
  void MarkMinor() override {}

  Status Commit() override {
    if (adds_objects_) return Status(EROFS);
    for (auto& [key, value] : pending_) draft_[key] = std::move(value);
    return {};
  }

 private:
  Changes& draft_;
  Changes pending_;
  bool adds_objects_ = false;
};

std::unique_ptr<tiering::Transaction> DraftRows::Begin() {
  return std::make_unique<DraftTransaction>(changes_);
}

const std::optional<std::string>* DraftRows::Find(std::string_view key) const {
  const auto found = changes_.find(key);
  return found == changes_.end() ? nullptr : &found->second;
}

Status DraftRows::Scan(std::string_view first, std::string_view limit, StoredScan stored,
                       RowVisitor visit) const {
  auto next = changes_.lower_bound(first);
  bool more = true;
  const auto visit_next = [&] {
    const auto [key, value] = *next++;  // copies, since `visit` may replace the row
    more = !value || visit(key, *value);
  };
  const auto visit_changes_before = [&](std::string_view key) {
    while (more && next != changes_.end() && next->first < key) visit_next();
  };
  RETURN_IF_ERROR(stored([&](std::string_view key, std::string_view value) {
    visit_changes_before(key);
    if (!more) return false;
    if (next != changes_.end() && next->first == key) {
      visit_next();
    } else {
      more = visit(key, value);
    }
    return more;
  }));
  visit_changes_before(limit);
  return {};
}

}  // namespace hotrapfs::objstore
