// Labels, table indexes, the catalog's rows and the safepoint's manifest.

#include <xxhash.h>

#include <string>

#include "base/coding.h"
#include "tests/fuzz/fuzz.h"
#include "tiering/format.h"
#include "tiering/snapshot/snapshot_format.h"

namespace hotrapfs::tiering {
namespace {

// The input is tried as it is, and laid over a sound label.
void FuzzLabel(std::string_view input) {
  RequireStableRoundTrip(input, DecodeLabel, EncodeLabel);
  const std::string sound = EncodeLabel({.store_id = "0123456789abcdef", .fast_size_bytes = 1});
  Decoder in(input);
  const size_t at = in.BigEndian(1) % sound.size();
  const size_t replaced = in.BigEndian(1);
  const std::string changed = std::string(sound).replace(at, replaced, in.Rest());
  REQUIRE(DecodeLabel(changed).ok() == (changed == sound));
}

// With the true opening and checksum, the input gets as far as the fields.
void FuzzManifest(std::string_view input) {
  RequireStableRoundTrip(input, DecodeManifest, EncodeManifest);
  const std::string empty = EncodeManifest({});
  std::string bytes = empty.substr(0, empty.find('\n') + 1).append(input);
  PutBigEndian(bytes, XXH3_64bits(bytes.data(), bytes.size()));
  RequireStableRoundTrip(bytes, DecodeManifest, EncodeManifest);
  if (const Result<Manifest> manifest = DecodeManifest(bytes); manifest.ok()) {
    for (const Manifest::File& file : manifest->files) {
      REQUIRE(file.name.find('/') == std::string::npos);
    }
  }
}

void FuzzIndex(std::string_view input) {
  RequireStableRoundTrip(input, DecodeIndex, EncodeIndex);
  const Result<Index> index = DecodeIndex(input);
  for (size_t i = 1; index.ok() && i < index->size(); ++i) {
    // The records themselves may lie in any order.
    REQUIRE((*index)[i].id > (*index)[i - 1].id && (*index)[i].size <= 2 * kMaxObjectBytes);
  }
}

// The Roaring library trusts its input, which has passed RocksDB's checksum by then. So a row is
// built from the input rather than read from it, and then cut short.
void FuzzTableRow(std::string_view input) {
  Decoder in(input);
  const uint64_t cut = in.Varint();
  TableShape shape{in.Varint(), static_cast<TableKind>(in.Varint() % 4),
                   in.Varint(), in.Varint(),
                   in.Varint(), in.Varint()};
  TableUse use{.live_bytes = in.Varint(), .held_bytes = in.Varint()};
  for (uint64_t id = 0; !in.empty() && shape.fences.size() < 64;) {
    shape.fences.push_back(id += in.Varint());
    (id % 2 == 0 ? use.live : use.held).Add(id);
  }
  const std::string bytes = EncodeTableRow(shape, use);
  const Result<TableRow> row = DecodeTableRow(bytes);
  REQUIRE(row.ok() && EncodeTableRow(row->shape, row->use) == bytes);
  REQUIRE(row->shape.fences == shape.fences);
  REQUIRE(row->use.live == use.live && row->use.held == use.held);
  REQUIRE(!DecodeTableRow(bytes.substr(0, cut % bytes.size())).ok());
}

// Its set of ids is built, for the same reason.
void FuzzSnapshotManifest(std::string_view input) {
  Decoder in(input);
  const uint64_t changed = in.Varint();
  SnapshotManifest manifest{.name = std::string(in.String()), .slot = 1};
  while (!in.empty()) manifest.objects.Add(in.Varint());
  std::string bytes = EncodeSnapshotManifest(manifest);
  const Result<SnapshotManifest> decoded = DecodeSnapshotManifest(bytes);
  REQUIRE(decoded.ok() && decoded->name == manifest.name && decoded->objects == manifest.objects);
  REQUIRE(!DecodeSnapshotManifest(bytes.substr(0, changed % bytes.size())).ok());
  ++bytes[changed % bytes.size()];
  REQUIRE(!DecodeSnapshotManifest(bytes).ok());
}

void FuzzNames(std::string_view input) {
  if (const std::optional<TableShape> shape = ParseSlowTableName(input)) {
    REQUIRE(TablePath(*shape).ends_with(input));
  }
  if (const Result<uint64_t> number = KeyNumber(kPinPrefix, input); number.ok()) {
    REQUIRE(NumberedKey(kPinPrefix, *number) == input);
  }
}

}  // namespace
}  // namespace hotrapfs::tiering

void Fuzz(std::string_view input) {
  namespace tiering = hotrapfs::tiering;
  tiering::FuzzLabel(input);
  tiering::FuzzManifest(input);
  tiering::FuzzIndex(input);
  tiering::FuzzTableRow(input);
  tiering::FuzzSnapshotManifest(input);
  tiering::FuzzNames(input);
  RequireStableRoundTrip(input, tiering::DecodeCatalogState, tiering::EncodeCatalogState);
}
