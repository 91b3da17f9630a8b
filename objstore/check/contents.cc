// The passes over inodes, chunks and xattrs.

#include <unistd.h>

#include "objstore/check/passes.h"
#include "objstore/rows/directory.h"

namespace hotrapfs::objstore {
namespace {

// The extents within the file's size that lead to sound bytes.
ChunkMap SoundPart(Census& census, const InodeFacts& file, uint64_t index, const ChunkMap& chunk) {
  const ChunkMap within = chunk.Slice(0, RangeInChunk(index, 0, file.size_bytes).limit);
  ChunkMap sound;
  for (const Extent& extent : within.extents()) {
    const ObjectFacts* const object = census.objects.Find(extent.object);
    if (object != nullptr && object->size_bytes == extent.object_size) sound.Insert(extent);
  }
  sound.set_pinned(chunk.pinned() && !sound.empty());
  return sound;
}

void FollowExtents(Census& census, InodeFacts& file, uint64_t index, const ChunkMap& chunk) {
  const ChunkMap sound = SoundPart(census, file, index, chunk);
  if (sound != chunk) census.damaged.Add(Number(file.id));
  for (const Extent& extent : sound.extents()) {
    ObjectFacts& object = *census.objects.Find(extent.object);
    ++object.references;
    if (chunk.pinned()) ++object.pins;
    file.allocated_bytes += extent.length;
  }
}

void Enrol(Census& census, const Inode& inode) {
  census.inodes.rows.push_back({.id = inode.id,
                                .size_bytes = inode.size_bytes,
                                .type = inode.type(),
                                .claims_links = !inode.unlinked()});
  if (inode.is_directory()) census.directories.rows.push_back({inode.id});
}

// The root's entries are still there, and the later passes count them afresh.
Status ReplaceRootIfLost(Inspection& inspection, Census& census) {
  Status root = inspection.database().GetDirectory(kRootInode).status();
  if (root.code() != ENOENT && root.code() != ENOTDIR && root.code() != EBADMSG) return root;
  inspection.Found("the root directory is missing", "made a new one");
  Inode made = BlankInode(S_IFDIR | S_IRWXU, geteuid(), getegid(), Timestamp::Now());
  made.id = made.parent = kRootInode;
  made.link_count = 2;
  if (!inspection.repairs()) Enrol(census, made);
  inspection.Put(format::InodeKey(kRootInode), format::EncodeInode(made));
  return inspection.Commit();
}

Status SurveyInodes(Inspection& inspection, Census& census) {
  const auto note = [&](std::string_view, const format::Key& fields, std::string_view value) {
    if (fields.inode() == kRootInode && !census.inodes.rows.empty()) return true;
    const std::optional<Inode> inode = format::DecodeInode(fields.inode(), value);
    if (!inode || fields.owner == 0) return false;
    Enrol(census, *inode);
    FollowExtents(census, census.inodes.rows.back(), 0, inode->first_chunk);
    return true;
  };
  return inspection.Scan(format::Kind::kInode, "inodes", note);
}

Status SurveyChunks(Inspection& inspection, Census& census) {
  const auto note = [&](std::string_view key, const format::Key& fields, std::string_view value) {
    InodeFacts* const file = census.inodes.Find(fields.inode());
    if (file == nullptr || !S_ISREG(file->type) || fields.position == 0 ||
        fields.position >= ChunkCount(file->size_bytes)) {
      inspection.Found(fmt::format("chunk {} of inode {} is not part of any file", fields.position,
                                   fields.owner),
                       "deleted it");
      inspection.Delete(key);
      return true;
    }
    const std::optional<ChunkMap> chunk = format::DecodeChunk(value);
    if (!chunk) {
      census.damaged.Add(fields.owner);
      census.undecodable_chunks.emplace_back(key);
      return true;
    }
    FollowExtents(census, *file, fields.position, *chunk);
    return true;
  };
  return inspection.Scan(format::Kind::kChunk, "chunks", note);
}

Status SurveyXattrs(Inspection& inspection, Census& census) {
  const auto note = [&](std::string_view key, const format::Key& fields, std::string_view) {
    if (InodeFacts* const inode = census.inodes.Find(fields.inode())) {
      inode->has_xattrs = true;
    } else {
      inspection.Found(fmt::format("inode {} is missing, but has an xattr", fields.owner),
                       "deleted the xattr");
      inspection.Delete(key);
    }
    return true;
  };
  return inspection.Scan(format::Kind::kXattr, "extended attributes", note);
}

}  // namespace

Status SurveyContents(Inspection& inspection, Census& census) {
  RETURN_IF_ERROR(ReplaceRootIfLost(inspection, census));
  RETURN_IF_ERROR(SurveyInodes(inspection, census));
  RETURN_IF_ERROR(SurveyChunks(inspection, census));
  return SurveyXattrs(inspection, census);
}

Status CutOutDamage(Inspection& inspection, Census& census) {
  if (!inspection.repairs()) return {};
  for (const std::string& key : census.undecodable_chunks) inspection.Delete(key);
  RETURN_IF_ERROR(inspection.Commit());
  for (const uint64_t id : census.damaged.ToVector()) {
    ASSIGN_OR_RETURN(const Inode file, inspection.database().GetFile(InodeId{id}));
    const auto cut = [&](uint64_t index, const ChunkMap& chunk) {
      ChunkMap sound = SoundPart(census, *census.inodes.Find(file.id), index, chunk);
      if (sound == chunk) return true;
      if (index == 0) {
        Inode mended = file;
        mended.first_chunk = std::move(sound);
        inspection.Put(format::InodeKey(file.id), format::EncodeInode(mended));
      } else if (sound.empty()) {
        inspection.Delete(format::ChunkKey(file.id, index));
      } else {
        inspection.Put(format::ChunkKey(file.id, index), format::EncodeChunk(sound));
      }
      return true;
    };
    RETURN_IF_ERROR(inspection.database().ScanChunks(file, 0, UINT64_MAX, cut));
  }
  return inspection.Commit();
}

}  // namespace hotrapfs::objstore
