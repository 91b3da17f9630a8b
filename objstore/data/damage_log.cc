#include "objstore/data/damage_log.h"

#include "base/blocking.h"
#include "base/log.h"
#include "base/text.h"
#include "objstore/rows/edit.h"
#include "objstore/rows/tree_walk.h"

namespace hotrapfs::objstore {
namespace {

// Only bounds memory. Beyond it, some damage is logged again.
constexpr size_t kMaxDamageRemembered = 4096;

}  // namespace

bool DamageLog::IsFirstReport(InodeId file, ObjectId object) {
  const MutexLock lock(mutex_);
  if (reported_.size() >= kMaxDamageRemembered) reported_.clear();
  return reported_.emplace(file, object).second;
}

void DamageLog::Report(InodeId file, ObjectId object, const Status& cause) {
  if (!IsFirstReport(file, object)) return;
  AboutToBlock();
  const std::optional<std::string> path = GuessPath(rows_, file);
  log::Error("the file {}(inode {}) is damaged: object {}: {}", path ? Quoted(*path) + " " : "",
             Number(file), Number(object), cause.message());
  if (rows_.engine().read_only()) return;
  if (const Status status = Unindex(object); !status.ok()) {
    log::Error("cannot take object {} out of the hash index: {}", Number(object), status.message());
  }
}

Status DamageLog::Unindex(ObjectId id) {
  ASSIGN_OR_RETURN(Edit edit, Edit::Begin(rows_, tiering::Intent::kKeep));
  ASSIGN_OR_RETURN(const auto object, rows_.FindObject(id));
  if (!object) return {};
  RETURN_IF_ERROR(edit.Unindex(id, object->digest));
  return edit.Commit();
}

}  // namespace hotrapfs::objstore
