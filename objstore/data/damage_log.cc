#include "objstore/data/damage_log.h"

#include "base/blocking.h"
#include "base/log.h"
#include "base/text.h"
#include "objstore/rows/edit.h"
#include "objstore/rows/tree_walk.h"

namespace hotrapfs::objstore {
namespace {

constexpr size_t kMaxDamageRemembered = 4096;

}  // namespace

bool DamageLog::IsNews(InodeId file, ObjectId object) {
  const std::lock_guard lock(mutex_);
  if (reported_.size() >= kMaxDamageRemembered) reported_.clear();
  return reported_.emplace(file, object).second;
}

void DamageLog::Report(InodeId file, ObjectId object, const Status& cause) {
  if (!IsNews(file, object)) return;
  AboutToBlock();
  const std::optional<std::string> path = GuessPath(database_, file);
  log::Error("the file {}(inode {}) is damaged: object {}: {}", path ? Quoted(*path) + " " : "",
             Number(file), Number(object), cause.message());
  if (database_.engine().read_only()) return;
  if (const Status status = Unindex(object); !status.ok()) {
    log::Error("cannot take object {} out of the hash index: {}", Number(object), status.message());
  }
}

Status DamageLog::Unindex(ObjectId id) {
  ASSIGN_OR_RETURN(Edit edit, Edit::Begin(database_, tiering::Intent::kKeep));
  ASSIGN_OR_RETURN(const auto object, database_.FindObject(id));
  if (!object) return {};
  RETURN_IF_ERROR(edit.Unindex(id, object->digest));
  return edit.Commit();
}

}  // namespace hotrapfs::objstore
