#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "tiering/salvage/version.h"

// The blocks of RocksDB's block-based tables, format version 5, with XXH3 checksums. Here a block
// includes its trailer: a byte for the compression, then the checksum. Any input is safe.
namespace hotrapfs::tiering::salvage {

inline constexpr size_t kTrailerBytes = 5;

bool IsSoundBlock(std::string_view block);

// The size that a block of keys and values at the start of `bytes` has by its own structure. This
// is quick to fail on other bytes, and does not look at the checksum.
std::optional<size_t> SizeByStructure(std::string_view bytes);
// The size of a sound block of any kind at the start of `bytes`, found by trying each end.
std::optional<size_t> SizeByChecksum(std::string_view bytes);

// The one bit that, when flipped, makes the block sound. Takes time quadratic in the block's size.
std::optional<uint64_t> FindFlippedBit(std::string_view block);

// These three give nothing unless the whole block has the form that they expect.
using Pairs = std::vector<std::pair<std::string, std::string>>;
std::optional<Pairs> DecodePairs(std::string_view block);
// In key order, with the newest version of a key first. Never empty.
std::optional<std::vector<Version>> DecodeDataBlock(std::string_view block);
// No key in the blocks that an index block covers is greater than this one.
std::optional<std::string> LastKeyOfIndexBlock(std::string_view block);

// Whether `later` may follow `earlier` in a table.
bool InTableOrder(const Version& earlier, const Version& later);

}  // namespace hotrapfs::tiering::salvage
