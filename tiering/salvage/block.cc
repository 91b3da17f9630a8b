#include "tiering/salvage/block.h"

#include <lz4.h>
#define XXH_STATIC_LINKING_ONLY  // for a hash state on the stack
#include <xxhash.h>

#include <bit>

#include "base/coding.h"
#include "base/units.h"
#include "tiering/salvage/bytes.h"

namespace hotrapfs::tiering::salvage {
namespace {

constexpr char kUncompressed = 0;
constexpr char kLz4 = 4;
// Far above any block of a store. It keeps a damaged length from asking for too much memory.
constexpr uint64_t kMaxBlockBytes = 64 * kMiB;
// A key in a data block ends with one byte of type and seven of sequence number.
constexpr size_t kKeySuffixBytes = 8;
constexpr uint8_t kDeleteType = 0;
constexpr uint8_t kPutType = 1;

// The bits in which a trailer's checksum differs from that of a payload with this hash.
uint32_t ChecksumDifference(uint64_t hash, std::string_view trailer) {
  constexpr uint32_t kCompressionFactor = 0x6b9083d9;
  return static_cast<uint32_t>(hash) ^ static_cast<uint8_t>(trailer[0]) * kCompressionFactor ^
         static_cast<uint32_t>(LittleEndian(trailer.substr(1, 4)));
}

uint32_t ChecksumDifference(std::string_view block) {
  const size_t payload = block.size() - kTrailerBytes;
  return ChecksumDifference(XXH3_64bits(block.data(), payload), block.substr(payload));
}

// An entry is three varints (bytes shared with the previous key, other key bytes, value bytes),
// the rest of the key and the value. After the entries come the 32-bit offsets of those that share
// nothing, starting with 0, and then the number of these offsets.
std::optional<size_t> UncompressedPayloadSize(std::string_view bytes) {
  Decoder in(bytes);
  uint64_t key_size = 0;
  for (;;) {
    const uint64_t shared = in.Varint();
    const uint64_t own = in.Varint();
    if (!in.ok() || shared > key_size) return std::nullopt;
    if (shared + own == 0) break;  // no key is empty, so this is the first offset
    const uint64_t value_size = in.Varint();
    in.Bytes(own);
    in.Bytes(value_size);
    key_size = shared + own;
  }
  if (key_size == 0 || in.BigEndian(2) != 0) return std::nullopt;
  for (uint64_t count = 1, previous = 0;; ++count) {
    const uint64_t word = LittleEndian(in.Bytes(4));
    if (word == count) return bytes.size() - in.Rest().size();
    if (word <= previous || word >= bytes.size()) return std::nullopt;
    previous = word;
  }
}

uint64_t Lz4Length(Decoder& in, uint64_t nibble) {
  uint64_t length = nibble;
  for (bool more = nibble == 15; more;) {
    const uint64_t byte = in.BigEndian(1);
    length += byte;
    more = byte == 255;
  }
  return length;
}

// A varint gives the uncompressed size. LZ4's sequences are followed until they add up to it.
std::optional<size_t> Lz4PayloadSize(std::string_view bytes) {
  constexpr uint64_t kShortestMatch = 4;
  Decoder in(bytes);
  const uint64_t size = in.Varint();
  if (size > kMaxBlockBytes) return std::nullopt;
  for (uint64_t produced = 0; produced < size;) {
    const uint64_t token = in.BigEndian(1);
    produced += in.Bytes(Lz4Length(in, token >> 4)).size();
    if (produced == size) return bytes.size() - in.Rest().size();
    const uint64_t distance = LittleEndian(in.Bytes(2));
    if (distance == 0 || distance > produced) break;
    produced += kShortestMatch + Lz4Length(in, token & 15);
  }
  return std::nullopt;
}

// A block's entries, uncompressed and without the offsets that follow them.
std::optional<std::string> EntryBytes(std::string_view block) {
  if (block.size() <= kTrailerBytes) return std::nullopt;
  const std::string_view payload = block.substr(0, block.size() - kTrailerBytes);
  std::string contents;
  if (block[payload.size()] == kUncompressed) {
    contents = payload;
  } else if (block[payload.size()] == kLz4 && Lz4PayloadSize(payload) == payload.size()) {
    Decoder in(payload);
    contents.resize(in.Varint());
    const std::string_view packed = in.Rest();
    const auto size = static_cast<int>(contents.size());
    if (LZ4_decompress_safe(packed.data(), contents.data(), static_cast<int>(packed.size()),
                            size) != size) {
      return std::nullopt;
    }
  }
  if (contents.size() < 4) return std::nullopt;
  const uint64_t offsets = LittleEndian(std::string_view(contents).substr(contents.size() - 4));
  if (offsets == 0 || 4 * (offsets + 1) > contents.size()) return std::nullopt;
  contents.resize(contents.size() - 4 * (offsets + 1));
  return contents;
}

}  // namespace

bool IsSoundBlock(std::string_view block) {
  return block.size() > kTrailerBytes && ChecksumDifference(block) == 0;
}

std::optional<size_t> SizeByStructure(std::string_view bytes) {
  // An uncompressed block starts with 0, as its first key shares nothing.
  const std::optional<size_t> payload =
      bytes.starts_with('\0') ? UncompressedPayloadSize(bytes) : Lz4PayloadSize(bytes);
  if (!payload || *payload + kTrailerBytes > bytes.size()) return std::nullopt;
  return *payload + kTrailerBytes;
}

std::optional<size_t> SizeByChecksum(std::string_view bytes) {
  XXH3_state_t state{};
  XXH3_64bits_reset(&state);
  size_t hashed = 0;
  for (size_t end = 2; end + kTrailerBytes <= bytes.size(); ++end) {
    // Filters and blocks of entries all end with two zeros, which even LZ4 leaves as they are.
    if (bytes[end - 2] != 0 || bytes[end - 1] != 0) continue;
    if (bytes[end] != kUncompressed && bytes[end] != kLz4) continue;
    XXH3_64bits_update(&state, bytes.data() + hashed, end - hashed);
    hashed = end;
    if (ChecksumDifference(XXH3_64bits_digest(&state), bytes.substr(end)) == 0) {
      return end + kTrailerBytes;
    }
  }
  return std::nullopt;
}

std::optional<uint64_t> FindFlippedBit(std::string_view block) {
  if (block.size() <= kTrailerBytes) return std::nullopt;
  const uint64_t checksum_bit = 8 * (block.size() - 4);
  if (const uint32_t difference = ChecksumDifference(block); std::has_single_bit(difference)) {
    return checksum_bit + std::countr_zero(difference);
  }
  std::string trial(block);
  for (uint64_t bit = 0; bit < checksum_bit; ++bit) {
    FlipBit(trial, bit);
    if (ChecksumDifference(trial) == 0) return bit;
    FlipBit(trial, bit);
  }
  return std::nullopt;
}

std::optional<Pairs> DecodePairs(std::string_view block) {
  const std::optional<std::string> entries = EntryBytes(block);
  if (!entries) return std::nullopt;
  Pairs pairs;
  std::string key;
  for (Decoder in(*entries); !in.empty();) {
    const uint64_t shared = in.Varint();
    const uint64_t own = in.Varint();
    const uint64_t value_size = in.Varint();
    if (shared > key.size()) return std::nullopt;
    key.resize(shared);
    key.append(in.Bytes(own));
    pairs.emplace_back(key, in.Bytes(value_size));
    if (!in.ok()) return std::nullopt;
  }
  return pairs;
}

std::optional<std::vector<Version>> DecodeDataBlock(std::string_view block) {
  std::optional<Pairs> pairs = DecodePairs(block);
  if (!pairs || pairs->empty()) return std::nullopt;
  std::vector<Version> versions;
  versions.reserve(pairs->size());
  for (auto& [key, value] : *pairs) {
    if (key.size() < kKeySuffixBytes) return std::nullopt;
    const uint64_t suffix =
        LittleEndian(std::string_view(key).substr(key.size() - kKeySuffixBytes));
    const auto type = static_cast<uint8_t>(suffix);
    if (type != kPutType && (type != kDeleteType || !value.empty())) return std::nullopt;
    key.resize(key.size() - kKeySuffixBytes);
    Version version{std::move(key), suffix >> 8, type == kDeleteType, std::move(value)};
    if (!versions.empty() && !InTableOrder(versions.back(), version)) return std::nullopt;
    versions.push_back(std::move(version));
  }
  return versions;
}

// An index entry shares nothing and has no value length. Its value is a block's offset and size.
std::optional<std::string> LastKeyOfIndexBlock(std::string_view block) {
  const std::optional<std::string> entries = EntryBytes(block);
  if (!entries) return std::nullopt;
  Decoder in(*entries);
  std::string_view key;
  do {
    if (in.Varint() != 0) return std::nullopt;
    key = in.String();
    in.Varint();
    in.Varint();
  } while (!in.empty());
  if (!in.ok()) return std::nullopt;
  return std::string(key);
}

bool InTableOrder(const Version& earlier, const Version& later) {
  return earlier.key < later.key || (earlier.key == later.key && earlier.sequence > later.sequence);
}

}  // namespace hotrapfs::tiering::salvage
