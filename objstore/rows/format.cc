#include "objstore/rows/format.h"

#include <algorithm>
#include <bit>

#include "base/coding.h"

namespace hotrapfs::objstore::format {
namespace {

constexpr size_t kHashPrefixBytes = 8;
constexpr int kTypeShift = 12;
constexpr int64_t kNanosecondsPerSecond = 1'000'000'000;

// An inode's flags. A new optional field takes the next bit, and goes after the times.
constexpr uint64_t kPinnedFlag = 1;
constexpr uint64_t kHasXattrsFlag = 2;
constexpr uint64_t kSparseFlag = 4;
constexpr uint64_t kBirthTimeFlag = 8;
constexpr uint64_t kImmutableFlag = 16;
constexpr uint64_t kAppendOnlyFlag = 32;
constexpr uint64_t kPreallocatedFlag = 64;
constexpr uint64_t kChunkSumFlag = 128;
constexpr uint64_t kAllInodeFlags = 2 * kChunkSumFlag - 1;

// A chunk's flags.
constexpr uint64_t kPinnedChunkFlag = 1;
constexpr uint64_t kFingerprintsFlag = 2;

constexpr int kFingerprintBytes = 4;
constexpr int kShareBits = 2;

// A count of bytes, then that many, most significant first: short, and it sorts as numbers do.
void PutOrdered(std::string& out, uint64_t value) {
  const int width = (static_cast<int>(std::bit_width(value)) + 7) / 8;
  out.push_back(static_cast<char>(width));
  PutBigEndian(out, value, width);
}

uint64_t TakeOrdered(Decoder& in) {
  const auto width = static_cast<int>(in.BigEndian(1));
  const uint64_t value = in.BigEndian(width);
  if ((static_cast<int>(std::bit_width(value)) + 7) / 8 != width) in.Fail();
  return value;
}

uint64_t TakeAtMost(Decoder& in, uint64_t most) {
  const uint64_t value = in.Varint();
  if (value <= most) return value;
  in.Fail();
  return 0;
}

uint32_t Take32(Decoder& in) { return static_cast<uint32_t>(TakeAtMost(in, UINT32_MAX)); }

// Differences wrap around, so that any two numbers have one.
void PutDifference(std::string& out, uint64_t value, uint64_t base) {
  PutSigned(out, static_cast<int64_t>(value - base));
}

uint64_t TakeDifference(Decoder& in, uint64_t base) {
  return base + static_cast<uint64_t>(in.Signed());
}

void PutTime(std::string& out, Timestamp time, Timestamp base) {
  PutDifference(out, time.seconds, base.seconds);
  PutDifference(out, time.nanoseconds, base.nanoseconds);
}

Timestamp TakeTime(Decoder& in, Timestamp base) {
  const auto seconds = static_cast<int64_t>(TakeDifference(in, base.seconds));
  const uint64_t nanoseconds = TakeDifference(in, base.nanoseconds);
  if (nanoseconds >= kNanosecondsPerSecond) in.Fail();
  return {seconds, static_cast<uint32_t>(nanoseconds)};
}

void PutChunk(std::string& out, const ChunkMap& chunk) {
  if (chunk.empty()) return;
  const bool fingerprints =
      std::any_of(chunk.extents().begin(), chunk.extents().end(),
                  [](const Extent& extent) { return extent.fingerprint != Fingerprint::kUnknown; });
  PutVarint(out, (chunk.pinned() ? kPinnedChunkFlag : 0) | (fingerprints ? kFingerprintsFlag : 0));
  Extent previous;
  for (const Extent& extent : chunk.extents()) {
    const bool partial = extent.length != extent.object_size;
    PutVarint(out, extent.offset - previous.end());
    PutVarint(out, uint64_t{extent.length} << 1 | uint64_t{partial});
    PutDifference(out, Number(extent.object), Number(previous.object));
    if (partial) {
      PutVarint(out, extent.object_offset);
      PutVarint(out, extent.object_size - extent.object_offset - extent.length);
    }
    if (fingerprints) {
      PutBigEndian(out, static_cast<uint32_t>(extent.fingerprint), kFingerprintBytes);
    }
    previous = extent;
  }
}

ChunkMap TakeChunk(Decoder& in) {
  ChunkMap chunk;
  if (in.empty()) return chunk;
  const uint64_t flags = TakeAtMost(in, kPinnedChunkFlag | kFingerprintsFlag);
  chunk.set_pinned((flags & kPinnedChunkFlag) != 0);
  Extent previous;
  do {
    Extent extent;
    extent.offset = previous.end() + TakeAtMost(in, kChunkBytes);
    const uint64_t tagged_length = TakeAtMost(in, kChunkBytes << 1 | 1);
    extent.length = extent.object_size = tagged_length >> 1;
    extent.object = ObjectId{TakeDifference(in, Number(previous.object))};
    if ((tagged_length & 1) != 0) {
      extent.object_offset = TakeAtMost(in, kChunkBytes);
      extent.object_size += extent.object_offset + TakeAtMost(in, kChunkBytes);
    }
    if ((flags & kFingerprintsFlag) != 0) {
      extent.fingerprint = static_cast<Fingerprint>(in.BigEndian(kFingerprintBytes));
    }
    if (extent.length == 0 || extent.end() > kChunkBytes || extent.object_size > kChunkBytes) {
      in.Fail();
    }
    if (in.ok()) chunk.Insert(extent);
    previous = extent;
  } while (!in.empty());
  return chunk;
}

void PutPreallocated(std::string& out, const Inode& file) {
  PutVarint(out, file.preallocated_bytes);
  PutVarint(out, file.preallocated.all().size());
  uint64_t end = 0;
  for (const ByteRange& range : file.preallocated.all()) {
    PutVarint(out, range.first - end);
    PutVarint(out, range.length());
    end = range.limit;
  }
}

void TakePreallocated(Decoder& in, Inode& file) {
  file.preallocated_bytes = TakeAtMost(in, kMaxFileBytes);
  uint64_t end = 0;
  for (uint64_t left = in.Varint(); left > 0 && in.ok(); --left) {
    const uint64_t first = end + TakeAtMost(in, kMaxFileBytes - end);
    end = first + TakeAtMost(in, kMaxFileBytes - first);
    file.preallocated.Add({first, end});
  }
  if (!file.is_file() || file.preallocated.empty()) in.Fail();
}

void PutTarget(std::string& out, const Entry& entry) {
  PutVarint(out, entry.type >> kTypeShift);
  PutVarint(out, Number(entry.id));
}

void TakeTarget(Decoder& in, Entry& entry) {
  entry.type = TakeAtMost(in, S_IFMT >> kTypeShift) << kTypeShift;
  entry.id = InodeId{in.Varint()};
}

template <typename T>
std::optional<T> IfDone(const Decoder& in, T value) {
  if (!in.done()) return std::nullopt;
  return value;
}

std::optional<Entry> IfSound(const Decoder& in, Entry entry) {
  const bool cookie_fits = entry.cookie >= kFirstEntryCookie && entry.cookie < INT64_MAX;
  if (!cookie_fits || !IsEntryName(entry.name) || !IsInodeType(entry.type)) return std::nullopt;
  return IfDone(in, std::move(entry));
}

std::string KeyOf(Kind kind, uint64_t owner) {
  std::string key = FirstKey(kind);
  PutOrdered(key, owner);
  return key;
}

std::string KeyOf(Kind kind, uint64_t owner, uint64_t position) {
  std::string key = KeyOf(kind, owner);
  PutOrdered(key, position);
  return key;
}

}  // namespace

std::string FirstKey(Kind kind) { return {static_cast<char>(kind)}; }
std::string LimitKey(Kind kind) { return {static_cast<char>(static_cast<char>(kind) + 1)}; }
std::string FirstKey(Kind kind, uint64_t owner) { return KeyOf(kind, owner); }

std::string SuperblockKey() { return FirstKey(Kind::kSuperblock); }
std::string InodeKey(InodeId id) { return KeyOf(Kind::kInode, Number(id)); }
std::string OrphanKey(InodeId id) { return KeyOf(Kind::kOrphan, Number(id)); }
std::string ObjectKey(ObjectId id) { return KeyOf(Kind::kObject, Number(id)); }
std::string ChunkKey(InodeId id, uint64_t index) { return KeyOf(Kind::kChunk, Number(id), index); }

std::string ListingKey(InodeId parent, uint64_t cookie) {
  return KeyOf(Kind::kListing, Number(parent), cookie);
}

std::string EntryKey(InodeId parent, std::string_view name) {
  return KeyOf(Kind::kEntry, Number(parent)).append(name);
}

std::string XattrKey(InodeId id, std::string_view name) {
  return KeyOf(Kind::kXattr, Number(id)).append(name);
}

std::string HashKey(const Digest& digest) {
  return FirstKey(Kind::kHash).append(digest.data(), kHashPrefixBytes);
}

std::string PartialUseKey(ObjectId id, ChunkName user) {
  std::string key = KeyOf(Kind::kPartialUse, Number(id), Number(user.inode));
  PutOrdered(key, user.index);
  return key;
}

std::string TrimKey(ObjectId id) { return KeyOf(Kind::kTrim, Number(id)); }

std::string_view Neighbourhood(std::string_view key) {
  if (key.size() < 2) return key;
  switch (static_cast<Kind>(key[0])) {
    case Kind::kInode:
    case Kind::kObject:
    case Kind::kOrphan:
    case Kind::kTrim:
      return key.substr(0, key.size() - 1);
    case Kind::kHash:
    case Kind::kPartialUse:
      return {};
    default:
      return key.substr(0, 2 + static_cast<uint8_t>(key[1]));  // the kind and its owner
  }
}

std::optional<Key> DecodeKey(std::string_view key) {
  Decoder in(key);
  const auto kind = static_cast<Kind>(in.BigEndian(1));
  Key fields;
  fields.owner = TakeOrdered(in);
  if (kind == Kind::kChunk || kind == Kind::kListing) fields.position = TakeOrdered(in);
  if (kind == Kind::kEntry || kind == Kind::kXattr) fields.name = in.Rest();
  return IfDone(in, fields);
}

std::optional<ChunkName> DecodePartialUseKey(std::string_view key) {
  Decoder in(key);
  in.Bytes(1);
  TakeOrdered(in);
  const ChunkName user{InodeId{TakeOrdered(in)}, TakeOrdered(in)};
  return IfDone(in, user);
}

std::string EncodeSuperblock(const Superblock& superblock) {
  std::string out;
  for (const uint64_t field : {superblock.next_inode, superblock.inodes, superblock.objects,
                               superblock.logical_bytes, superblock.unique_bytes}) {
    PutVarint(out, field);
  }
  if (superblock.preallocated_bytes > 0) PutVarint(out, superblock.preallocated_bytes);
  return out;
}

std::optional<Superblock> DecodeSuperblock(std::string_view value) {
  Decoder in(value);
  Superblock superblock{in.Varint(), in.Varint(), in.Varint(), in.Varint(), in.Varint()};
  if (!in.empty()) superblock.preallocated_bytes = TakeAtMost(in, kMaxFileBytes);
  return IfDone(in, superblock);
}

std::string EncodeInode(const Inode& inode) {
  const bool sparse = inode.is_file() && inode.allocated_bytes != inode.size_bytes;
  const bool summed = inode.is_file() && inode.size_bytes > kChunkBytes && inode.chunk_sum;
  std::string out;
  out.reserve(64);
  // The fields that neighbouring inodes share come first, where they compress as one run.
  PutVarint(out, (inode.pinned ? kPinnedFlag : 0) | (inode.has_xattrs ? kHasXattrsFlag : 0) |
                     (sparse ? kSparseFlag : 0) | (inode.birth_time ? kBirthTimeFlag : 0) |
                     (inode.protection.immutable ? kImmutableFlag : 0) |
                     (inode.protection.append_only ? kAppendOnlyFlag : 0) |
                     (inode.preallocated.empty() ? 0 : kPreallocatedFlag) |
                     (summed ? kChunkSumFlag : 0));
  PutBigEndian(out, inode.generation, 4);
  for (const uint32_t field : {inode.mode, inode.uid, inode.gid, inode.link_count}) {
    PutVarint(out, field);
  }
  PutVarint(out, Number(inode.parent));
  PutTime(out, inode.ctime, {});
  PutTime(out, inode.mtime, inode.ctime);
  PutTime(out, inode.atime, inode.mtime);
  if (inode.birth_time) PutTime(out, *inode.birth_time, inode.atime);
  if (!inode.preallocated.empty()) PutPreallocated(out, inode);
  if (summed) {
    PutBigEndian(out, inode.chunk_sum->plain, 4);
    PutBigEndian(out, inode.chunk_sum->weighted, 4);
  }

  if (inode.is_file()) {
    PutVarint(out, inode.size_bytes);
    if (sparse) PutVarint(out, inode.allocated_bytes);
    PutChunk(out, inode.first_chunk);
  } else if (inode.is_directory()) {
    PutVarint(out, inode.entry_count);
    PutVarint(out, inode.first_cookie);
    PutVarint(out, inode.next_cookie);
  } else if (inode.is_symlink()) {
    out.append(inode.symlink_target);
  } else {
    PutVarint(out, inode.device);
  }
  return out;
}

std::optional<Inode> DecodeInode(InodeId id, std::string_view value) {
  Decoder in(value);
  Inode inode;
  inode.id = id;
  const uint64_t flags = TakeAtMost(in, kAllInodeFlags);
  inode.pinned = (flags & kPinnedFlag) != 0;
  inode.has_xattrs = (flags & kHasXattrsFlag) != 0;
  inode.protection = {(flags & kImmutableFlag) != 0, (flags & kAppendOnlyFlag) != 0};
  inode.generation = in.BigEndian(4);
  inode.mode = TakeAtMost(in, S_IFMT | ALLPERMS);
  inode.uid = Take32(in);
  inode.gid = Take32(in);
  inode.link_count = Take32(in);
  inode.parent = InodeId{in.Varint()};
  inode.ctime = TakeTime(in, {});
  inode.mtime = TakeTime(in, inode.ctime);
  inode.atime = TakeTime(in, inode.mtime);
  if ((flags & kBirthTimeFlag) != 0) inode.birth_time = TakeTime(in, inode.atime);
  if ((flags & kPreallocatedFlag) != 0) TakePreallocated(in, inode);
  const bool summed = (flags & kChunkSumFlag) != 0;
  if (summed) {
    inode.chunk_sum->plain = in.BigEndian(4);
    inode.chunk_sum->weighted = in.BigEndian(4);
  }

  if (inode.is_file()) {
    inode.size_bytes = TakeAtMost(in, kMaxFileBytes);
    inode.allocated_bytes = (flags & kSparseFlag) != 0 ? in.Varint() : inode.size_bytes;
    inode.first_chunk = TakeChunk(in);
    if (!summed && inode.size_bytes > kChunkBytes) inode.chunk_sum.reset();
  } else if (inode.is_directory()) {
    inode.size_bytes = kDirectoryBytes;
    inode.entry_count = in.Varint();
    inode.first_cookie = in.Varint();
    inode.next_cookie = in.Varint();
  } else if (inode.is_symlink()) {
    inode.symlink_target = in.Rest();
    inode.size_bytes = inode.symlink_target.size();
  } else {
    inode.device = in.Varint();
  }
  if (!IsInodeType(inode.type())) in.Fail();
  return IfDone(in, std::move(inode));
}

std::string EncodeChunk(const ChunkMap& chunk) {
  std::string out;
  PutChunk(out, chunk);
  return out;
}

std::optional<ChunkMap> DecodeChunk(std::string_view value) {
  Decoder in(value);
  ChunkMap chunk = TakeChunk(in);
  return IfDone(in, std::move(chunk));
}

std::string EncodeEntry(const Entry& entry) {
  std::string out;
  PutTarget(out, entry);
  PutVarint(out, entry.cookie);
  return out;
}

std::optional<Entry> DecodeEntry(InodeId parent, std::string_view name, std::string_view value) {
  Decoder in(value);
  Entry entry{.parent = parent, .name = std::string(name)};
  TakeTarget(in, entry);
  entry.cookie = in.Varint();
  return IfSound(in, std::move(entry));
}

std::string EncodeListing(const Entry& entry) {
  std::string out;
  PutTarget(out, entry);
  return out.append(entry.name);
}

std::optional<Entry> DecodeListing(InodeId parent, uint64_t cookie, std::string_view value) {
  Decoder in(value);
  Entry entry{.parent = parent, .cookie = cookie};
  TakeTarget(in, entry);
  entry.name = in.Rest();
  return IfSound(in, std::move(entry));
}

std::string EncodeObject(const ObjectRow& object) {
  std::string out(object.digest.data(), object.digest.size());
  PutVarint(out, object.size_bytes);
  PutVarint(out, object.references);
  PutVarint(out, object.pins);
  if (object.owner) {
    PutVarint(out, Number(object.owner->inode));
    PutVarint(out, object.owner->chunk << kShareBits | static_cast<uint64_t>(object.owner->share));
  }
  return out;
}

std::optional<ObjectRow> DecodeObject(std::string_view value) {
  Decoder in(value);
  ObjectRow object;
  in.Bytes(object.digest.size()).copy(object.digest.data(), object.digest.size());
  object.size_bytes = TakeAtMost(in, kChunkBytes);
  object.references = in.Varint();
  object.pins = in.Varint();
  if (!in.empty()) {
    const InodeId inode{in.Varint()};
    const uint64_t place = in.Varint();
    const ObjectOwner owner{inode, place >> kShareBits,
                            static_cast<ChunkShare>(place % (1U << kShareBits))};
    if (owner.chunk > ChunkOf(kMaxFileBytes) || owner.share > ChunkShare::kAll) in.Fail();
    object.owner = owner;
  }
  return IfDone(in, object);
}

std::string EncodeHash(ObjectId id) {
  std::string out;
  PutVarint(out, Number(id));
  return out;
}

std::optional<ObjectId> DecodeHash(std::string_view value) {
  Decoder in(value);
  const ObjectId id{in.Varint()};
  return IfDone(in, id);
}

std::string EncodeTrim(Timestamp time) {
  std::string out;
  PutSigned(out, time.seconds);
  return out;
}

std::optional<Timestamp> DecodeTrim(std::string_view value) {
  Decoder in(value);
  const Timestamp time{in.Signed()};
  return IfDone(in, time);
}

bool IsEntryName(std::string_view name) {
  return !name.empty() && name.size() <= kMaxNameBytes && name != "." && name != ".." &&
         std::none_of(name.begin(), name.end(), [](char c) { return c == '/' || c == '\0'; });
}

bool IsInodeType(uint32_t type) {
  return S_ISREG(type) || S_ISDIR(type) || S_ISLNK(type) || S_ISCHR(type) || S_ISBLK(type) ||
         S_ISFIFO(type) || S_ISSOCK(type);
}

}  // namespace hotrapfs::objstore::format
