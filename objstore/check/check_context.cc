#include "objstore/check/check_context.h"

#include <utility>

#include "base/text.h"

namespace hotrapfs::objstore {
namespace {

constexpr size_t kRepairsPerCommit = 1024;
constexpr uint64_t kRowsPerProgress = 1024;

}  // namespace

void CheckContext::Found(std::string description, std::string repair) {
  if (!repair_) repair.clear();
  if (!repair.empty()) ++report_.repaired;
  if (++report_.faults <= CheckReport::kMaxFindingsListed) {
    report_.findings.push_back({std::move(description), std::move(repair)});
  }
}

Status CheckContext::Scan(format::Kind kind, std::string_view stage, RowVisitor visit) {
  Step step{stage};
  const auto each = [&](std::string_view key, std::string_view value) {
    if (step.done++ % kRowsPerProgress == 0 && !progress_(step)) status_.Update(Status(ECANCELED));
    const auto fields = kind == format::Kind::kHash ? format::Key{} : format::DecodeKey(key);
    const Result<bool> decoded = fields ? visit(key, *fields, value) : false;
    status_.Update(decoded.status());
    if (decoded.ok() && !*decoded) {
      Found(fmt::format("the row {} cannot be decoded", Quoted(key)), "deleted it");
      Delete(key);
    }
    return status_.ok();
  };
  RETURN_IF_ERROR(rows_.engine().Scan(format::FirstKey(kind), format::LimitKey(kind), each));
  return Commit();
}

void CheckContext::Put(std::string_view key, std::string_view value) {
  Repair([&](tiering::Transaction& transaction) { transaction.Put(key, value); });
}

void CheckContext::Delete(std::string_view key) {
  Repair([&](tiering::Transaction& transaction) { transaction.Delete(key); });
}

void CheckContext::Repair(absl::FunctionRef<void(tiering::Transaction&)> change) {
  if (!repair_ || !status_.ok()) return;
  if (transaction_ == nullptr) {
    auto begun = rows_.engine().Begin(tiering::Intent::kKeep);
    status_ = begun.status();
    if (!begun.ok()) return;
    transaction_ = *std::move(begun);
  }
  change(*transaction_);
  if (++changes_ % kRepairsPerCommit == 0) status_ = Commit();
}

Status CheckContext::Commit() {
  const std::unique_ptr<tiering::Transaction> transaction = std::move(transaction_);
  RETURN_IF_ERROR(status_);
  return transaction == nullptr ? Status() : transaction->Commit();
}

}  // namespace hotrapfs::objstore
