// The pass over inodes and chunks.

#include "objstore/check/passes.h"
#include "objstore/rows/partial_uses.h"

namespace hotrapfs::objstore {
namespace {

void FollowExtents(CheckFacts& facts, InodeFacts& file, uint64_t index, const ChunkMap& chunk) {
  const uint32_t limit = RangeInChunk(index, 0, file.size_bytes).limit;
  for (const Extent& extent : chunk.extents()) {
    file.allocated_bytes += extent.length;
    const bool sound = facts.IsSound(extent);
    if (extent.lost()) facts.damaged.Add(Number(file.id));
    if (extent.end() > limit || (!sound && !extent.lost())) {
      facts.suspects.Add(Number(file.id));
    }
    if (!sound) continue;
    facts.objects.Update(extent.object, [&](ObjectFacts& object) {
      ++object.references;
      if (chunk.pinned()) ++object.pins;
    });
  }
}

// Format 1 listed no partial uses, and damage may have taken some. Neither is a fault.
void ListPartialUses(CheckContext& context, ChunkName name, const ChunkMap& chunk) {
  if (context.rows().engine().read_only()) return;
  for (const ObjectUsage& usage : UsageOf(chunk)) {
    if (!usage.partial()) continue;
    const std::string key = format::PartialUseKey(usage.object, name);
    std::string value;
    const Result<bool> listed = context.rows().access().Get(key, &value);
    if (listed.ok() && *listed) continue;
    context.Put(key, "");
    context.Put(format::TrimKey(usage.object), format::EncodeTrim({}));
  }
}

Status SurveyInodes(CheckContext& context, CheckFacts& facts) {
  const auto note = [&](std::string_view, const format::Key& fields, std::string_view value) {
    const std::optional<Inode> inode = format::DecodeInode(fields.inode(), value);
    if (!inode || !IsUsable(inode->id)) return false;
    facts.NoteMention(inode->id);
    InodeFacts seen{.id = inode->id,
                    .size_bytes = inode->size_bytes,
                    .row_allocated_bytes = inode->allocated_bytes,
                    .type = inode->type(),
                    .row_has_links = !inode->unlinked()};
    FollowExtents(facts, seen, 0, inode->first_chunk);
    ListPartialUses(context, {inode->id, 0}, inode->first_chunk);
    facts.inodes.Add(seen);
    if (inode->is_directory()) facts.directories.Add({inode->id});
    return true;
  };
  return context.Scan(format::Kind::kInode, "inodes", note);
}

Status SurveyChunks(CheckContext& context, CheckFacts& facts) {
  const auto note = [&](std::string_view, const format::Key& fields, std::string_view value) {
    const std::optional<ChunkMap> chunk = format::DecodeChunk(value);
    if (!chunk || chunk->empty() || !IsUsable(fields.inode())) return false;
    facts.NoteMention(fields.inode());
    const std::optional<InodeFacts> file = facts.inodes.Find(fields.inode());
    if (fields.position == 0 || fields.position > ChunkOf(kMaxFileBytes) ||
        (file && !S_ISREG(file->type))) {
      DeleteStrayChunk(context, fields.inode(), fields.position);
    } else if (!file) {
      facts.suspects.Add(fields.owner);
    } else {
      facts.inodes.Update(
          file->id, [&](InodeFacts& seen) { FollowExtents(facts, seen, fields.position, *chunk); });
      ListPartialUses(context, {file->id, fields.position}, *chunk);
    }
    return true;
  };
  return context.Scan(format::Kind::kChunk, "chunks", note);
}

}  // namespace

bool CheckFacts::IsSound(const Extent& extent) const {
  const std::optional<ObjectFacts> object = objects.Find(extent.object);
  if (!object || object->size_bytes != extent.object_size) return false;
  const bool comparable =
      object->fingerprint != Fingerprint::kUnknown && extent.fingerprint != Fingerprint::kUnknown;
  return !comparable || object->fingerprint == extent.fingerprint;
}

void DeleteStrayChunk(CheckContext& context, InodeId id, uint64_t index) {
  context.Found(fmt::format("chunk {} of inode {} is not part of any file", index, Number(id)),
                "deleted it");
  context.Delete(format::ChunkKey(id, index));
}

Status SurveyContents(CheckContext& context, CheckFacts& facts) {
  facts.inodes.Clear();
  facts.directories.Clear();
  facts.damaged = {};
  if (facts.contents_changed) {
    facts.objects.UpdateAll([](ObjectFacts& object) { object.references = object.pins = 0; });
  }
  RETURN_IF_ERROR(SurveyInodes(context, facts));
  RETURN_IF_ERROR(SurveyChunks(context, facts));
  facts.inodes.ForEach([&](const InodeFacts& file) {
    if (file.allocated_bytes < file.row_allocated_bytes) facts.suspects.Add(Number(file.id));
  });
  return context.pages().status();
}

}  // namespace hotrapfs::objstore
