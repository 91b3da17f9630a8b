// The pass that finds the files which need a FileMender.

#include "objstore/check/file_mender.h"

namespace hotrapfs::objstore {
namespace {

using OwnedObjects = std::map<InodeId, std::vector<OwnedObject>>;

// Only objects that have fewer references than they count can be missing from their owner.
Result<OwnedObjects> FindAbandoned(CheckContext& context, CheckFacts& facts) {
  OwnedObjects owned;
  const auto note = [&](std::string_view, const format::Key& key, std::string_view value) {
    const std::optional<ObjectRow> row = format::DecodeObject(value);
    const std::optional<ObjectFacts> seen = facts.objects.Find(ObjectId{key.owner});
    if (row && seen && seen->references < row->references && row->owner &&
        row->owner->share != ChunkShare::kNone) {
      owned[row->owner->inode].push_back({seen->id, *row});
    }
    return true;
  };
  RETURN_IF_ERROR(context.Scan(format::Kind::kObject, "owners", note));
  return owned;
}

// The files whose chunk rows are not those that their inodes have summed.
Result<IdSet> FindWrongSums(CheckContext& context) {
  IdSet wrong;
  InodeId file{};
  ChunkSum sum;
  const auto finish_file = [&] {
    const Result<Inode> inode = context.rows().GetFile(file);
    if (inode.ok() && inode->chunk_sum && inode->chunk_sum != sum) wrong.Add(Number(file));
    sum = {};
  };
  const auto add = [&](std::string_view, const format::Key& key, std::string_view value) {
    if (key.inode() != file) finish_file();
    file = key.inode();
    sum.Add(key.position, format::DecodeChunk(value).value_or(ChunkMap()));
    return true;
  };
  RETURN_IF_ERROR(context.Scan(format::Kind::kChunk, "chunk sums", add));
  finish_file();
  return wrong;
}

}  // namespace

Status MendFiles(CheckContext& context, CheckFacts& facts) {
  ASSIGN_OR_RETURN(OwnedObjects owned, FindAbandoned(context, facts));
  ASSIGN_OR_RETURN(IdSet suspects, FindWrongSums(context));
  suspects |= facts.suspects | facts.named_without_inode;
  for (const auto& [id, objects] : owned) suspects.Add(Number(id));

  Step step{"mending files", Step::Unit::kFiles, 0, suspects.size()};
  for (const uint64_t number : suspects.ToVector()) {
    if (!context.progress()(step)) return Status(ECANCELED);
    ++step.done;
    const InodeId id{number};
    const Result<Inode> inode = context.rows().GetInode(id);
    if (inode.code() != ENOENT) RETURN_IF_ERROR(inode.status());
    if (!IsUsable(id) || (inode.ok() && !inode->is_file())) continue;
    FileMender mender(context, facts, id, inode.ok() ? std::optional(*inode) : std::nullopt);
    RETURN_IF_ERROR(mender.Run(owned[id]));
  }
  return context.Commit();
}

}  // namespace hotrapfs::objstore
