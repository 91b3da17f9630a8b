#include "objstore/rows/row_store.h"

#include <algorithm>
#include <random>
#include <utility>

#include "base/text.h"
#include "objstore/rows/format.h"
#include "objstore/rows/sort_keys.h"

namespace hotrapfs::objstore {
namespace {

Status Undecodable(std::string_view key) {
  return Error(EBADMSG, "the metadata row {} is damaged; run 'hotrapfs check --repair'",
               Quoted(key));
}

template <typename Decode>
auto FindRow(const RowAccess& access, const std::string& key, Decode decode)
    -> Result<decltype(decode(key))> {
  thread_local std::string value;  // spares each lookup an allocation
  ASSIGN_OR_RETURN(const bool found, access.Get(key, &value));
  if (!found) return std::nullopt;
  auto row = decode(value);
  if (!row) return Undecodable(key);
  return row;
}

// Visits what `decode` makes of each row's key and value.
template <typename Decode, typename Visit>
Status ScanRows(const RowAccess& access, const std::string& first, const std::string& limit,
                Decode decode, Visit visit, ScanDirection direction = ScanDirection::kForwards) {
  if (first >= limit) return {};
  Status failure;
  const auto each = [&](std::string_view key, std::string_view value) {
    if (const std::optional<format::Key> fields = format::DecodeKey(key)) {
      if (const auto row = decode(*fields, value)) return visit(*fields, *row);
    }
    failure = Undecodable(key);
    return false;
  };
  RETURN_IF_ERROR(access.Scan(first, limit, each, direction));
  return failure;
}

Status ScanChunkRows(const RowAccess& access, const Inode& file, uint64_t first, uint64_t limit,
                     RowStore::ChunkVisitor visit, ScanDirection direction) {
  return ScanRows(
      access, format::ChunkKey(file.id, std::max<uint64_t>(first, 1)),
      format::ChunkKey(file.id, std::min(limit, ChunkCount(file.size_bytes))),
      [](const format::Key&, std::string_view value) { return format::DecodeChunk(value); },
      [&](const format::Key& key, const ChunkMap& chunk) { return visit(key.position, chunk); },
      direction);
}

std::optional<std::string_view> RawValue(const format::Key&, std::string_view value) {
  return value;
}

}  // namespace

RowStore::RowStore(std::shared_ptr<tiering::Engine> engine, const Clock& clock,
                   std::shared_ptr<tiering::SnapshotRows> snapshot)
    : engine_(std::move(engine)),
      access_(*engine_, std::move(snapshot)),
      clock_(clock),
      generation_(std::max(1U, std::random_device()())) {}

Result<std::unique_ptr<RowStore>> RowStore::Open(tiering::Options options) {
  options.cached_row_kinds = {static_cast<char>(format::Kind::kInode),
                              static_cast<char>(format::Kind::kChunk)};
  options.row_neighbourhood = format::Neighbourhood;
  options.find_sort_keys = FindSortKeys;
  // So that `ls -l` of the snapshots opens none of them.
  options.snapshot_summary_key = format::InodeKey(kRootInode);
  ASSIGN_OR_RETURN(auto engine, tiering::Engine::Open(options));
  return std::unique_ptr<RowStore>(new RowStore(std::move(engine), *options.clock));
}

Result<std::shared_ptr<const RowStore>> RowStore::OpenSnapshot(uint32_t slot) const {
  ASSIGN_OR_RETURN(auto snapshot, engine_->snapshots().Rows(slot));
  return std::shared_ptr<const RowStore>(new RowStore(engine_, clock_, std::move(snapshot)));
}

Result<bool> RowStore::LoadSuperblock() {
  ASSIGN_OR_RETURN(const auto stored,
                   FindRow(access_, format::SuperblockKey(), format::DecodeSuperblock));
  const MutexLock lock(mutex_);
  superblock_ = stored.value_or(Superblock{});
  return stored.has_value();
}

Superblock RowStore::superblock() const {
  const MutexLock lock(mutex_);
  return superblock_;
}

Result<Inode> RowStore::GetInode(InodeId id) const {
  const auto decode = [id](std::string_view value) { return format::DecodeInode(id, value); };
  ASSIGN_OR_RETURN(auto inode, FindRow(access_, format::InodeKey(id), decode));
  if (!inode) return Status(IsInSnapshot(id) ? EROFS : ENOENT);
  return *std::move(inode);
}

Result<Inode> RowStore::GetDirectory(InodeId id) const {
  Result<Inode> inode = GetInode(id);
  if (inode.ok() && !inode->is_directory()) return Status(ENOTDIR);
  return inode;
}

Result<Inode> RowStore::GetFile(InodeId id) const {
  Result<Inode> inode = GetInode(id);
  if (inode.ok()) RETURN_IF_ERROR(RequireFile(*inode));
  return inode;
}

Result<std::optional<Entry>> RowStore::FindEntry(InodeId parent, std::string_view name) const {
  return FindRow(access_, format::EntryKey(parent, name),
                 [&](std::string_view value) { return format::DecodeEntry(parent, name, value); });
}

Status RowStore::ScanEntries(const Inode& directory, uint64_t first_cookie,
                             absl::FunctionRef<bool(const Entry&)> visit) const {
  return ScanRows(
      access_, format::ListingKey(directory.id, std::max(first_cookie, directory.first_cookie)),
      format::ListingKey(directory.id, directory.next_cookie),
      [](const format::Key& key, std::string_view value) {
        return format::DecodeListing(key.inode(), key.position, value);
      },
      [&](const format::Key&, const Entry& entry) { return visit(entry); });
}

Status RowStore::ScanEntriesByName(InodeId directory, std::string_view first_name,
                                   absl::FunctionRef<bool(const Entry&)> visit) const {
  return ScanRows(
      access_, format::EntryKey(directory, first_name),
      format::EntryKey(InodeId{Number(directory) + 1}, ""),
      [](const format::Key& key, std::string_view value) {
        return format::DecodeEntry(key.inode(), key.name, value);
      },
      [&](const format::Key&, const Entry& entry) { return visit(entry); });
}

Result<ChunkMap> RowStore::GetChunk(const Inode& file, uint64_t index) const {
  if (index == 0) return file.first_chunk;
  if (index >= ChunkCount(file.size_bytes)) return ChunkMap();
  ASSIGN_OR_RETURN(auto chunk,
                   FindRow(access_, format::ChunkKey(file.id, index), format::DecodeChunk));
  return std::move(chunk).value_or(ChunkMap());
}

Status RowStore::ScanChunks(const Inode& file, uint64_t first, uint64_t limit,
                            ChunkVisitor visit) const {
  if (first == 0 && limit > 0 && !file.first_chunk.empty() && !visit(0, file.first_chunk)) {
    return {};
  }
  return ScanChunkRows(access_, file, first, limit, visit, ScanDirection::kForwards);
}

Status RowStore::ScanChunksBackwards(const Inode& file, uint64_t first, ChunkVisitor visit) const {
  bool more = true;
  const auto each = [&](uint64_t index, const ChunkMap& chunk) {
    more = visit(index, chunk);
    return more;
  };
  RETURN_IF_ERROR(ScanChunkRows(access_, file, first, UINT64_MAX, each, ScanDirection::kBackwards));
  if (more && first == 0 && !file.first_chunk.empty()) visit(0, file.first_chunk);
  return {};
}

Status RowStore::ForEachExtent(const Inode& file,
                               absl::FunctionRef<void(uint64_t, const Extent&)> visit) const {
  return ScanChunks(file, 0, UINT64_MAX, [&](uint64_t index, const ChunkMap& chunk) {
    for (const Extent& extent : chunk.extents()) visit(index, extent);
    return true;
  });
}

Result<std::optional<std::string>> RowStore::FindXattr(const Inode& inode,
                                                       std::string_view name) const {
  if (!inode.has_xattrs) return std::nullopt;
  return FindRow(access_, format::XattrKey(inode.id, name),
                 [](const std::string& value) { return std::optional(value); });
}

Result<std::vector<Xattr>> RowStore::GetXattrs(const Inode& inode) const {
  std::vector<Xattr> xattrs;
  if (!inode.has_xattrs) return xattrs;
  const auto keep = [&](const format::Key& key, std::string_view value) {
    xattrs.push_back({std::string(key.name), std::string(value)});
    return true;
  };
  RETURN_IF_ERROR(ScanRows(access_, format::XattrKey(inode.id, ""),
                           format::XattrKey(InodeId{Number(inode.id) + 1}, ""), RawValue, keep));
  return xattrs;
}

Result<std::optional<ObjectRow>> RowStore::FindObject(ObjectId id) const {
  return FindRow(access_, format::ObjectKey(id), format::DecodeObject);
}

Result<std::optional<ObjectId>> RowStore::FindByPrefix(const Digest& digest) const {
  return FindRow(access_, format::HashKey(digest), format::DecodeHash);
}

Result<std::optional<ObjectId>> RowStore::FindByDigest(const Digest& digest) const {
  ASSIGN_OR_RETURN(const auto id, FindByPrefix(digest));
  if (!id) return std::nullopt;
  ASSIGN_OR_RETURN(const auto object, FindObject(*id));
  if (!object || object->digest != digest) return std::nullopt;
  return id;
}

Result<IdSet> RowStore::GetOrphans() const {
  IdSet orphans;
  const auto keep = [&](const format::Key& key, std::string_view) {
    orphans.Add(key.owner);
    return true;
  };
  RETURN_IF_ERROR(ScanRows(access_, format::FirstKey(format::Kind::kOrphan),
                           format::LimitKey(format::Kind::kOrphan), RawValue, keep));
  return orphans;
}

Status RequireFile(const Attributes& inode) {
  if (inode.is_file()) return {};
  return Status(inode.is_directory() ? EISDIR : EINVAL);
}

}  // namespace hotrapfs::objstore
