#include "objstore/data/trim_plan.h"

#include <algorithm>

#include "objstore/rows/format.h"
#include "objstore/rows/partial_uses.h"

namespace hotrapfs::objstore {
namespace {

// Bounds one Edit. An object that more chunks share wastes under 512 bytes for each of them.
constexpr size_t kMostUsersOfTrimmed = 256;

Result<std::vector<ChunkName>> ListedUsers(const RowStore& rows, ObjectId id) {
  std::vector<ChunkName> users;
  const auto note = [&](std::string_view key, std::string_view) {
    if (const auto user = format::DecodePartialUseKey(key)) users.push_back(*user);
    return users.size() < kMostUsersOfTrimmed;
  };
  RETURN_IF_ERROR(rows.access().Scan(format::FirstKey(format::Kind::kPartialUse, Number(id)),
                                     format::FirstKey(format::Kind::kPartialUse, Number(id) + 1),
                                     note));
  return users;
}

// Empty if it is no chunk of a file any more.
Result<ChunkMap> ChunkNamed(const RowStore& rows, ChunkName name) {
  const Result<Inode> file = rows.GetInode(name.inode);
  if (file.code() == ENOENT || (file.ok() && !file->is_file())) return ChunkMap();
  RETURN_IF_ERROR(file.status());
  return rows.GetChunk(*file, name.index);
}

}  // namespace

Result<std::optional<TrimPlan>> TrimPlan::For(const RowStore& rows, ObjectId id) {
  ASSIGN_OR_RETURN(const std::optional<ObjectRow> row, rows.FindObject(id));
  if (!row) return std::nullopt;
  ASSIGN_OR_RETURN(const std::vector<ChunkName> listed, ListedUsers(rows, id));
  TrimPlan plan{id, row->digest, row->size_bytes, row->pins > 0};
  uint64_t references = 0;
  for (const ChunkName& user : listed) {
    ASSIGN_OR_RETURN(const ChunkMap chunk, ChunkNamed(rows, user));
    if (chunk.ShareOf(id) != ChunkShare::kNone) plan.users.push_back(user);
    for (const Extent& extent : chunk.extents()) {
      if (extent.object != id) continue;
      if (extent.object_size != row->size_bytes) return std::nullopt;
      ++references;
      plan.live.Add({extent.object_offset, extent.object_offset + extent.length});
    }
  }
  if (references != row->references || !IsWorthTrimming(plan.live_bytes(), plan.size_bytes)) {
    return std::nullopt;
  }
  return plan;
}

uint32_t TrimPlan::live_bytes() const {
  uint32_t bytes = 0;
  for (const ByteRange& range : live.all()) bytes += range.length();
  return bytes;
}

std::string TrimPlan::Pack(std::string_view old_bytes) const {
  std::string bytes;
  for (const ByteRange& range : live.all()) bytes += old_bytes.substr(range.first, range.length());
  return bytes;
}

void TrimPlan::Repoint(const ChunkMap& before, ObjectRef trimmed, ChunkMap& after) const {
  const uint32_t trimmed_bytes = live_bytes();
  for (const Extent& extent : before.extents()) {
    if (extent.object != object) continue;
    uint32_t live_before = 0;
    for (const ByteRange& range : live.all()) {
      live_before += std::min(range.length(), Excess(extent.object_offset, range.first));
    }
    after.Insert({extent.offset, extent.length, trimmed.id, live_before, trimmed_bytes,
                  trimmed.fingerprint});
  }
}

}  // namespace hotrapfs::objstore
