// RocksDB's tables and logs, as they are read when damaged.

#include <xxhash.h>

#include <string>

#include "tests/fuzz/fuzz.h"
#include "tiering/salvage/block.h"
#include "tiering/salvage/log_scan.h"
#include "tiering/salvage/table_scan.h"
#include "tiering/salvage/table_tail.h"

namespace hotrapfs::tiering::salvage {
namespace {

void FuzzAsTable(std::string table) {
  GuessFamily(table);
  DecodeDataBlock(table);
  LastKeyOfIndexBlock(table);
  const TableScan scan = ScanTable(table);
  REQUIRE(scan.first_key <= scan.last_key);
  for (const BlockPlace& place : scan.blocks) {
    const std::string block = table.substr(place.offset, place.size);
    REQUIRE(IsSoundBlock(block) && DecodeDataBlock(block));
  }
}

// Makes the input an uncompressed block with a true checksum.
std::string AsSoundBlock(std::string_view payload) {
  std::string block(payload);
  block.push_back('\0');
  const uint64_t hash = XXH3_64bits(payload.data(), payload.size());
  for (int shift = 0; shift < 32; shift += 8) block.push_back(static_cast<char>(hash >> shift));
  return block;
}

}  // namespace
}  // namespace hotrapfs::tiering::salvage

void Fuzz(std::string_view input) {
  namespace salvage = hotrapfs::tiering::salvage;
  std::string bytes(input);
  salvage::FuzzAsTable(bytes);
  salvage::FuzzAsTable(salvage::AsSoundBlock(input) + bytes);
  salvage::ScanLog(bytes, 0, [](const salvage::Version&) {});
}
