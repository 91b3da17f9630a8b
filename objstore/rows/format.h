#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "objstore/rows/row_types.h"

// Every key and value that this layer stores, as docs/format-rows.md describes them. The decoders
// are safe on any bytes, and give nothing for those that no encoder writes.
namespace hotrapfs::objstore::format {

// The first byte of a key.
enum class Kind : char {
  kChunk = 'c',
  kEntry = 'e',
  kHash = 'h',
  kInode = 'i',
  kListing = 'l',
  kObject = 'o',
  kPartialUse = 'p',
  kSuperblock = 's',
  kTrim = 't',
  kOrphan = 'u',
  kXattr = 'x',
};

// All keys of a kind are in [FirstKey, LimitKey).
std::string FirstKey(Kind kind);
std::string LimitKey(Kind kind);
// No key of this inode, directory or object is less.
std::string FirstKey(Kind kind, uint64_t owner);

std::string SuperblockKey();
std::string InodeKey(InodeId id);
std::string ChunkKey(InodeId id, uint64_t index);
std::string EntryKey(InodeId parent, std::string_view name);
std::string ListingKey(InodeId parent, uint64_t cookie);
std::string XattrKey(InodeId id, std::string_view name);
std::string OrphanKey(InodeId id);
std::string ObjectKey(ObjectId id);
std::string HashKey(const Digest& digest);
std::string PartialUseKey(ObjectId id, ChunkName user);
std::string TrimKey(ObjectId id);

// The prefix that `key` tends to share with the keys written just before and after it. The engine
// uses it to insert such runs faster: see tiering::Options::row_neighbourhood.
std::string_view Neighbourhood(std::string_view key);

// The fields of a key of any kind but kHash, kPartialUse and kSuperblock.
struct Key {
  uint64_t owner = 0;     // the inode, the directory or the object
  uint64_t position = 0;  // a chunk's index or an entry's cookie
  std::string_view name;

  InodeId inode() const { return InodeId{owner}; }
};
std::optional<Key> DecodeKey(std::string_view key);
std::optional<ChunkName> DecodePartialUseKey(std::string_view key);

std::string EncodeSuperblock(const Superblock& superblock);
std::optional<Superblock> DecodeSuperblock(std::string_view value);

std::string EncodeInode(const Inode& inode);
std::optional<Inode> DecodeInode(InodeId id, std::string_view value);

std::string EncodeChunk(const ChunkMap& chunk);
std::optional<ChunkMap> DecodeChunk(std::string_view value);

std::string EncodeEntry(const Entry& entry);
std::optional<Entry> DecodeEntry(InodeId parent, std::string_view name, std::string_view value);

std::string EncodeListing(const Entry& entry);
std::optional<Entry> DecodeListing(InodeId parent, uint64_t cookie, std::string_view value);

std::string EncodeObject(const ObjectRow& object);
std::optional<ObjectRow> DecodeObject(std::string_view value);

std::string EncodeHash(ObjectId id);
std::optional<ObjectId> DecodeHash(std::string_view value);

// When the object last lost bytes, to the second.
std::string EncodeTrim(Timestamp time);
std::optional<Timestamp> DecodeTrim(std::string_view value);

// Whether a directory can hold an entry of this name.
bool IsEntryName(std::string_view name);
// Whether these S_IFMT bits are a type of inode.
bool IsInodeType(uint32_t type);

}  // namespace hotrapfs::objstore::format
