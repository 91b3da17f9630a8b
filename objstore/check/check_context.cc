#include "objstore/check/check_context.h"

#include <utility>

#include "base/text.h"

namespace hotrapfs::objstore {
namespace {

constexpr size_t kRepairsPerCommit = 1024;
constexpr uint64_t kRowsPerProgress = 1024;

}  // namespace

bool CheckContext::rows_lost() const {
  return rows_.engine().open_report().rows_lost || rows_.access().met_unreadable_rows();
}

Result<std::optional<std::string>> CheckContext::ReadObject(ObjectRef object, uint32_t size_bytes) {
  tiering::Engine& engine = rows_.engine();
  std::string bytes(size_bytes, '\0');
  Status read = engine.Read(object.id, 0, bytes, tiering::ReadKind::kBulk, object.fingerprint);
  if (read.ok()) return std::optional(std::move(bytes));
  // A disk that fails now may work again, so a real repair must not give its objects up.
  const bool damaged = read.code() == EBADMSG || read.code() == ERANGE || read.code() == ENOENT;
  if (damaged || engine.read_only()) return std::nullopt;
  return read;
}

Result<std::optional<ObjectRef>> CheckContext::ReadBack(ObjectId id, const ObjectRow& row) {
  ASSIGN_OR_RETURN(const auto bytes, ReadObject({id}, row.size_bytes));
  if (!bytes || Sha256(*bytes) != row.digest) return std::nullopt;
  return ObjectRef{id, tiering::FingerprintOf(*bytes)};
}

void CheckContext::Found(std::string description, std::string repair, Loss loss) {
  if (loss == Loss::kMetadata) ++report_.metadata_losses;
  if (!repair.empty()) ++report_.repaired;
  if (++report_.faults <= CheckReport::kMaxFindingsListed) {
    report_.findings.push_back({std::move(description), std::move(repair), loss});
  }
}

Status CheckContext::Scan(format::Kind kind, std::string_view stage, RowVisitor visit) {
  Step step{stage};
  const auto each = [&](std::string_view key, std::string_view value) {
    if (step.done++ % kRowsPerProgress == 0 && !progress_(step)) status_.Update(Status(ECANCELED));
    const auto fields = kind == format::Kind::kHash ? format::Key{} : format::DecodeKey(key);
    const Result<bool> decoded = fields ? visit(key, *fields, value) : false;
    status_.Update(pages_.status());
    status_.Update(decoded.status());
    if (decoded.ok() && !*decoded) {
      Found(fmt::format("the row {} cannot be decoded", Quoted(key)), "deleted it");
      Delete(key);
    }
    return status_.ok();
  };
  RETURN_IF_ERROR(rows_.access().Scan(format::FirstKey(kind), format::LimitKey(kind), each));
  return Commit();
}

void CheckContext::Put(std::string_view key, std::string_view value) {
  Repair([&](tiering::Transaction& transaction) { transaction.Put(key, value); });
}

void CheckContext::Delete(std::string_view key) {
  Repair([&](tiering::Transaction& transaction) { transaction.Delete(key); });
}

void CheckContext::Repair(absl::FunctionRef<void(tiering::Transaction&)> change) {
  if (!status_.ok()) return;
  if (transaction_ == nullptr) {
    auto begun = rows_.access().Begin(tiering::Intent::kKeep);
    status_ = begun.status();
    if (!begun.ok()) return;
    transaction_ = *std::move(begun);
  }
  change(*transaction_);
  if (++changes_ % kRepairsPerCommit == 0) status_ = Commit();
}

Status CheckContext::Commit() {
  const std::unique_ptr<tiering::Transaction> transaction = std::move(transaction_);
  RETURN_IF_ERROR(pages_.status());
  RETURN_IF_ERROR(status_);
  return transaction == nullptr ? Status() : transaction->Commit();
}

}  // namespace hotrapfs::objstore
