// The passes over inodes, chunks and xattrs.

#include <unistd.h>

#include "objstore/check/passes.h"
#include "objstore/rows/directory.h"

namespace hotrapfs::objstore {
namespace {

// The extents within the file's size that lead to sound bytes.
ChunkMap SoundPart(CheckFacts& facts, const InodeFacts& file, uint64_t index,
                   const ChunkMap& chunk) {
  const ChunkMap within = chunk.Slice(0, RangeInChunk(index, 0, file.size_bytes).limit);
  ChunkMap sound;
  for (const Extent& extent : within.extents()) {
    const ObjectFacts* const object = facts.objects.Find(extent.object);
    if (object != nullptr && object->size_bytes == extent.object_size) sound.Insert(extent);
  }
  sound.set_pinned(chunk.pinned() && !sound.empty());
  return sound;
}

void FollowExtents(CheckFacts& facts, InodeFacts& file, uint64_t index, const ChunkMap& chunk) {
  const ChunkMap sound = SoundPart(facts, file, index, chunk);
  if (sound != chunk) facts.damaged.Add(Number(file.id));
  for (const Extent& extent : sound.extents()) {
    ObjectFacts& object = *facts.objects.Find(extent.object);
    ++object.references;
    if (chunk.pinned()) ++object.pins;
    file.allocated_bytes += extent.length;
  }
}

void AddInodeFacts(CheckFacts& facts, const Inode& inode) {
  facts.inodes.all.push_back({.id = inode.id,
                              .size_bytes = inode.size_bytes,
                              .type = inode.type(),
                              .row_has_links = !inode.unlinked()});
  if (inode.is_directory()) facts.directories.all.push_back({inode.id});
}

// The root's entries are still there, and the later passes count them afresh.
Status ReplaceRootIfLost(CheckContext& context, CheckFacts& facts) {
  Status root = context.rows().GetDirectory(kRootInode).status();
  if (root.code() != ENOENT && root.code() != ENOTDIR && root.code() != EBADMSG) return root;
  context.Found("the root directory is missing", "made a new one");
  Inode made =
      BlankInode(S_IFDIR | S_IRWXU, geteuid(), getegid(), Timestamp::Now(context.rows().clock()));
  made.id = made.parent = kRootInode;
  made.link_count = 2;
  if (!context.repairs()) AddInodeFacts(facts, made);
  context.Put(format::InodeKey(kRootInode), format::EncodeInode(made));
  return context.Commit();
}

Status SurveyInodes(CheckContext& context, CheckFacts& facts) {
  const auto note = [&](std::string_view, const format::Key& fields, std::string_view value) {
    if (fields.inode() == kRootInode && !facts.inodes.all.empty()) return true;
    const std::optional<Inode> inode = format::DecodeInode(fields.inode(), value);
    if (!inode || fields.owner == 0) return false;
    AddInodeFacts(facts, *inode);
    FollowExtents(facts, facts.inodes.all.back(), 0, inode->first_chunk);
    return true;
  };
  return context.Scan(format::Kind::kInode, "inodes", note);
}

Status SurveyChunks(CheckContext& context, CheckFacts& facts) {
  const auto note = [&](std::string_view key, const format::Key& fields, std::string_view value) {
    InodeFacts* const file = facts.inodes.Find(fields.inode());
    if (file == nullptr || !S_ISREG(file->type) || fields.position == 0 ||
        fields.position >= ChunkCount(file->size_bytes)) {
      context.Found(fmt::format("chunk {} of inode {} is not part of any file", fields.position,
                                fields.owner),
                    "deleted it");
      context.Delete(key);
      return true;
    }
    const std::optional<ChunkMap> chunk = format::DecodeChunk(value);
    if (!chunk) {
      facts.damaged.Add(fields.owner);
      facts.undecodable_chunks.emplace_back(key);
      return true;
    }
    FollowExtents(facts, *file, fields.position, *chunk);
    return true;
  };
  return context.Scan(format::Kind::kChunk, "chunks", note);
}

Status SurveyXattrs(CheckContext& context, CheckFacts& facts) {
  const auto note = [&](std::string_view key, const format::Key& fields, std::string_view) {
    if (InodeFacts* const inode = facts.inodes.Find(fields.inode())) {
      inode->has_xattrs = true;
    } else {
      context.Found(fmt::format("inode {} is missing, but has an xattr", fields.owner),
                    "deleted the xattr");
      context.Delete(key);
    }
    return true;
  };
  return context.Scan(format::Kind::kXattr, "extended attributes", note);
}

}  // namespace

Status SurveyContents(CheckContext& context, CheckFacts& facts) {
  RETURN_IF_ERROR(ReplaceRootIfLost(context, facts));
  RETURN_IF_ERROR(SurveyInodes(context, facts));
  RETURN_IF_ERROR(SurveyChunks(context, facts));
  return SurveyXattrs(context, facts);
}

Status CutOutDamage(CheckContext& context, CheckFacts& facts) {
  if (!context.repairs()) return {};
  for (const std::string& key : facts.undecodable_chunks) context.Delete(key);
  RETURN_IF_ERROR(context.Commit());
  for (const uint64_t id : facts.damaged.ToVector()) {
    ASSIGN_OR_RETURN(const Inode file, context.rows().GetFile(InodeId{id}));
    const auto cut = [&](uint64_t index, const ChunkMap& chunk) {
      ChunkMap sound = SoundPart(facts, *facts.inodes.Find(file.id), index, chunk);
      if (sound == chunk) return true;
      if (index == 0) {
        Inode repaired = file;
        repaired.first_chunk = std::move(sound);
        context.Put(format::InodeKey(file.id), format::EncodeInode(repaired));
      } else if (sound.empty()) {
        context.Delete(format::ChunkKey(file.id, index));
      } else {
        context.Put(format::ChunkKey(file.id, index), format::EncodeChunk(sound));
      }
      return true;
    };
    RETURN_IF_ERROR(context.rows().ScanChunks(file, 0, UINT64_MAX, cut));
  }
  return context.Commit();
}

}  // namespace hotrapfs::objstore
