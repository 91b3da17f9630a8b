#include "objstore/recover.h"

#include <vector>

#include "objstore/rows/format.h"
#include "objstore/rows/row_store.h"

namespace hotrapfs::objstore {
namespace {

constexpr size_t kRemovalsPerCommit = 10'000;

// The slow directory also holds the objects that reached it after the safepoint.
Status RemoveUnmentionedObjects(tiering::Engine& engine) {
  ASSIGN_OR_RETURN(IdSet unmentioned, engine.Objects());
  const auto mention = [&](std::string_view key, std::string_view) {
    if (const auto fields = format::DecodeKey(key)) unmentioned.Remove(fields->owner);
    return true;
  };
  RETURN_IF_ERROR(engine.Scan(format::FirstKey(format::Kind::kObject),
                              format::LimitKey(format::Kind::kObject), mention));
  const std::vector<uint64_t> ids = unmentioned.ToVector();
  for (size_t next = 0; next < ids.size();) {
    ASSIGN_OR_RETURN(const auto transaction, engine.Begin(tiering::Intent::kKeep));
    const size_t limit = std::min(ids.size(), next + kRemovalsPerCommit);
    for (; next < limit; ++next) transaction->Remove(ObjectId{ids[next]});
    RETURN_IF_ERROR(transaction->Commit());
  }
  return {};
}

}  // namespace

Result<tiering::WallTime> Recover(tiering::Options options, Progress progress) {
  const auto report = [&](uint64_t done, uint64_t total) {
    return progress({"recovering", Step::Unit::kOther, done, total});
  };
  ASSIGN_OR_RETURN(const tiering::WallTime moment, tiering::Engine::Recover(options, report));
  options.mode = tiering::OpenMode::kExisting;
  ASSIGN_OR_RETURN(const auto rows, RowStore::Open(options));
  RETURN_IF_ERROR(RemoveUnmentionedObjects(rows->engine()));
  RETURN_IF_ERROR(rows->engine().Close());
  return moment;
}

}  // namespace hotrapfs::objstore
