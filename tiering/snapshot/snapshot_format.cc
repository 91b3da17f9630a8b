#include "tiering/snapshot/snapshot_format.h"

#include <xxhash.h>

#include <optional>

#include "base/coding.h"
#include "tiering/snapshots.h"

namespace hotrapfs::tiering {
namespace {

constexpr std::string_view kSnapshotMagic = "hotrapfs snapshot 2\n";
constexpr uint64_t kScheduledFlag = 1;

}  // namespace

std::string EncodeSnapshotManifest(const SnapshotManifest& manifest) {
  std::string out(kSnapshotMagic);
  PutString(out, manifest.name);
  PutVarint(out, manifest.slot);
  PutVarint(out, manifest.scheduled ? kScheduledFlag : 0);
  PutString(out, EncodeManifest(manifest.safepoint));
  PutString(out, manifest.summary_key);
  PutString(out, manifest.summary_value);
  PutString(out, manifest.objects.Encode());
  PutBigEndian(out, XXH3_64bits(out.data(), out.size()));
  return out;
}

Result<SnapshotManifest> DecodeSnapshotManifest(std::string_view bytes) {
  const std::string_view body = bytes.substr(0, Excess(bytes.size(), sizeof(uint64_t)));
  Decoder in(body);
  if (in.Bytes(kSnapshotMagic.size()) != kSnapshotMagic ||
      Decoder(bytes.substr(body.size())).BigEndian() != XXH3_64bits(body.data(), body.size())) {
    in.Fail();
  }
  SnapshotManifest manifest{.name = std::string(in.String())};
  const uint64_t slot = in.Varint();
  const uint64_t flags = in.Varint();
  Result<Manifest> safepoint = DecodeManifest(in.String());
  manifest.summary_key = in.String();
  manifest.summary_value = in.String();
  std::optional<IdSet> objects = IdSet::Decode(in.String());
  if (!in.done() || !safepoint.ok() || !objects || slot == 0 || slot >= kSnapshotSlots ||
      flags > kScheduledFlag) {
    return Error(EBADMSG, "the snapshot's manifest is damaged");
  }
  manifest.safepoint = *std::move(safepoint);
  manifest.slot = slot;
  manifest.scheduled = flags == kScheduledFlag;
  manifest.objects = *std::move(objects);
  return manifest;
}

}  // namespace hotrapfs::tiering
