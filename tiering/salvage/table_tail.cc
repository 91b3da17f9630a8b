#include "tiering/salvage/table_tail.h"

#include "base/coding.h"
#include "base/units.h"
#include "tiering/salvage/block.h"

namespace hotrapfs::tiering::salvage {
namespace {

// The footer is the kind of checksum, the offset and size of the last block and of the top index,
// zeros, the format version and a magic number. It has no checksum of its own.
constexpr size_t kFooterBytes = 53;
constexpr char kXxh3Checksum = 4;
constexpr std::string_view kFooterEnd{"\x05\0\0\0\xf7\xcf\xf4\x85\xb7\x41\xe2\x88", 12};

struct Footer {
  std::string_view index;  // empty unless the footer names a sound block
  bool sound = false;
};

Footer ReadFooter(std::string_view table) {
  if (table.size() < kFooterBytes) return {};
  const std::string_view blocks = table.substr(0, table.size() - kFooterBytes);
  Decoder in(table.substr(blocks.size(), kFooterBytes - kFooterEnd.size()));
  size_t used = 1;
  const auto next_block = [&] {
    const uint64_t offset = in.Varint();
    const uint64_t size = in.Varint();
    used += VarintLength(offset) + VarintLength(size);
    if (offset > blocks.size()) return std::string_view();
    const std::string_view rest = blocks.substr(offset);
    if (size > Excess(rest.size(), kTrailerBytes)) return std::string_view();
    const std::string_view block = rest.substr(0, size + kTrailerBytes);
    return IsSoundBlock(block) ? block : std::string_view();
  };
  const bool xxh3 = in.BigEndian(1) == kXxh3Checksum;
  const std::string_view last = next_block();
  const std::string_view index = next_block();
  const bool padded = in.Rest() == std::string(kFooterBytes - kFooterEnd.size() - used, '\0');
  return {index, xxh3 && !last.empty() && !index.empty() && padded && table.ends_with(kFooterEnd)};
}

std::optional<Properties> DecodeProperties(std::string_view block) {
  Properties properties;
  for (const auto& [key, value] : DecodePairs(block).value_or(Pairs())) {
    if (key == "rocksdb.column.family.name") properties.family = value;
    if (key == "rocksdb.data.size") properties.data_bytes = Decoder(value).Varint();
  }
  if (properties.data_bytes == 0) return std::nullopt;
  return properties;
}

}  // namespace

std::optional<Properties> FindProperties(std::string_view table) {
  // Only the list of blocks and the footer follow the properties. Any that end earlier are part of
  // a stored value.
  constexpr uint64_t kMostBytesAfter = 512;
  for (size_t offset = table.size(); offset-- > 0;) {
    if (table[offset] != 0) continue;  // properties are never compressed
    const std::optional<size_t> size = SizeByStructure(table.substr(offset));
    if (!size || offset + *size + kMostBytesAfter < table.size()) continue;
    const std::string_view block = table.substr(offset, *size);
    if (!IsSoundBlock(block)) continue;
    if (std::optional<Properties> properties = DecodeProperties(block)) return properties;
  }
  return std::nullopt;
}

std::optional<std::string> GuessFamily(std::string_view table) {
  // The entry shares "rocksdb.column.family." with the one before, and has "name" of its own.
  constexpr std::string_view kLengths = "\x16\x04";
  constexpr uint64_t kSearchedBytes = 4 * kKiB;
  table.remove_prefix(Excess(table.size(), kSearchedBytes));
  for (size_t at = table.rfind(kLengths); at != std::string_view::npos;
       at = table.substr(0, at).rfind(kLengths)) {
    Decoder in(table.substr(at + kLengths.size()));
    const uint64_t size = in.Varint();
    if (in.Bytes(4) != "name") continue;
    if (const std::string_view name = in.Bytes(size); in.ok()) return std::string(name);
  }
  return std::nullopt;
}

std::optional<std::string> UpperBoundOfKeys(std::string_view table) {
  return LastKeyOfIndexBlock(ReadFooter(table).index);
}

bool IsTailSound(std::string_view table, uint64_t data_bytes) {
  if (!ReadFooter(table).sound || data_bytes > table.size() - kFooterBytes) return false;
  std::string_view rest = table.substr(data_bytes, table.size() - kFooterBytes - data_bytes);
  while (const std::optional<size_t> size = SizeByChecksum(rest)) rest.remove_prefix(*size);
  return rest.empty();
}

}  // namespace hotrapfs::tiering::salvage
