// The pass over inodes and chunks.

#include "objstore/check/passes.h"

namespace hotrapfs::objstore {
namespace {

void FollowExtents(CheckFacts& facts, InodeFacts& file, uint64_t index, const ChunkMap& chunk) {
  const uint32_t limit = RangeInChunk(index, 0, file.size_bytes).limit;
  for (const Extent& extent : chunk.extents()) {
    file.allocated_bytes += extent.length;
    ObjectFacts* const object = facts.FindSound(extent);
    if (extent.lost()) facts.damaged.Add(Number(file.id));
    if (extent.end() > limit || (object == nullptr && !extent.lost())) {
      facts.suspects.Add(Number(file.id));
    }
    if (object == nullptr) continue;
    ++object->references;
    if (chunk.pinned()) ++object->pins;
  }
}

Status SurveyInodes(CheckContext& context, CheckFacts& facts) {
  const auto note = [&](std::string_view, const format::Key& fields, std::string_view value) {
    const std::optional<Inode> inode = format::DecodeInode(fields.inode(), value);
    if (!inode || !IsUsable(inode->id)) return false;
    facts.NoteMention(inode->id);
    facts.inodes.all.push_back({.id = inode->id,
                                .size_bytes = inode->size_bytes,
                                .row_allocated_bytes = inode->allocated_bytes,
                                .type = inode->type(),
                                .row_has_links = !inode->unlinked()});
    if (inode->is_directory()) facts.directories.all.push_back({inode->id});
    FollowExtents(facts, facts.inodes.all.back(), 0, inode->first_chunk);
    return true;
  };
  return context.Scan(format::Kind::kInode, "inodes", note);
}

Status SurveyChunks(CheckContext& context, CheckFacts& facts) {
  const auto note = [&](std::string_view, const format::Key& fields, std::string_view value) {
    const std::optional<ChunkMap> chunk = format::DecodeChunk(value);
    if (!chunk || chunk->empty() || !IsUsable(fields.inode())) return false;
    facts.NoteMention(fields.inode());
    InodeFacts* const file = facts.inodes.Find(fields.inode());
    if (fields.position == 0 || fields.position > ChunkOf(kMaxFileBytes) ||
        (file != nullptr && !S_ISREG(file->type))) {
      DeleteStrayChunk(context, fields.inode(), fields.position);
    } else if (file == nullptr) {
      facts.suspects.Add(fields.owner);
    } else {
      FollowExtents(facts, *file, fields.position, *chunk);
    }
    return true;
  };
  return context.Scan(format::Kind::kChunk, "chunks", note);
}

}  // namespace

ObjectFacts* CheckFacts::FindSound(const Extent& extent) {
  ObjectFacts* const object = objects.Find(extent.object);
  if (object == nullptr || object->size_bytes != extent.object_size) return nullptr;
  const bool comparable =
      object->fingerprint != Fingerprint::kUnknown && extent.fingerprint != Fingerprint::kUnknown;
  return comparable && object->fingerprint != extent.fingerprint ? nullptr : object;
}

void DeleteStrayChunk(CheckContext& context, InodeId id, uint64_t index) {
  context.Found(fmt::format("chunk {} of inode {} is not part of any file", index, Number(id)),
                "deleted it");
  context.Delete(format::ChunkKey(id, index));
}

Status SurveyContents(CheckContext& context, CheckFacts& facts) {
  facts.inodes = {};
  facts.directories = {};
  facts.damaged = {};
  for (ObjectFacts& object : facts.objects.all) object.references = object.pins = 0;
  RETURN_IF_ERROR(SurveyInodes(context, facts));
  RETURN_IF_ERROR(SurveyChunks(context, facts));
  for (const InodeFacts& file : facts.inodes.all) {
    if (file.allocated_bytes < file.row_allocated_bytes) facts.suspects.Add(Number(file.id));
  }
  return {};
}

}  // namespace hotrapfs::objstore
