// The keys and values of objstore's rows.

#include "objstore/rows/format.h"
#include "tests/fuzz/fuzz.h"

namespace hotrapfs::objstore::format {
namespace {

void FuzzKey(std::string_view key) {
  if (const std::optional<ChunkName> user = DecodePartialUseKey(key)) {
    REQUIRE(DecodePartialUseKey(PartialUseKey(ObjectId{1}, *user)) == user);
  }
  const std::optional<Key> fields = DecodeKey(key);
  if (!fields) return;
  const InodeId inode = fields->inode();
  const auto kind = static_cast<Kind>(key.front());
  REQUIRE(kind != Kind::kInode || InodeKey(inode) == key);
  REQUIRE(kind != Kind::kOrphan || OrphanKey(inode) == key);
  REQUIRE(kind != Kind::kObject || ObjectKey(ObjectId{fields->owner}) == key);
  REQUIRE(kind != Kind::kChunk || ChunkKey(inode, fields->position) == key);
  REQUIRE(kind != Kind::kListing || ListingKey(inode, fields->position) == key);
  REQUIRE(kind != Kind::kEntry || EntryKey(inode, fields->name) == key);
  REQUIRE(kind != Kind::kXattr || XattrKey(inode, fields->name) == key);
}

// Readers index buffers by these without further checks.
void FuzzChunk(std::string_view value) {
  RequireStableRoundTrip(value, DecodeChunk, EncodeChunk);
  const std::optional<ChunkMap> chunk = DecodeChunk(value);
  if (!chunk) return;
  uint64_t end = 0;
  for (const Extent& extent : chunk->extents()) {
    REQUIRE(extent.offset >= end && extent.length > 0);
    REQUIRE(uint64_t{extent.object_offset} + extent.length <= extent.object_size);
    end = uint64_t{extent.offset} + extent.length;
    REQUIRE(end <= kChunkBytes);
  }
}

void FuzzValue(std::string_view value) {
  // Unlike its base, an Inode has no operator==, so it is compared by its bytes.
  RequireStableRoundTrip(
      value,
      [](std::string_view bytes) {
        const std::optional<Inode> inode = DecodeInode(kRootInode, bytes);
        return inode ? std::optional(EncodeInode(*inode)) : std::nullopt;
      },
      [](const std::string& bytes) { return bytes; });
  RequireStableRoundTrip(
      value, [](std::string_view bytes) { return DecodeEntry(kRootInode, "name", bytes); },
      EncodeEntry);
  RequireStableRoundTrip(
      value,
      [](std::string_view bytes) { return DecodeListing(kRootInode, kFirstEntryCookie, bytes); },
      EncodeListing);
  RequireStableRoundTrip(value, DecodeSuperblock, EncodeSuperblock);
  RequireStableRoundTrip(value, DecodeObject, EncodeObject);
  RequireStableRoundTrip(value, DecodeHash, EncodeHash);
  RequireStableRoundTrip(value, DecodeTrim, EncodeTrim);
}

}  // namespace
}  // namespace hotrapfs::objstore::format

void Fuzz(std::string_view input) {
  hotrapfs::objstore::format::FuzzKey(input);
  hotrapfs::objstore::format::FuzzChunk(input);
  hotrapfs::objstore::format::FuzzValue(input);
}
