// Objects as they lie in tables.

#include <xxhash.h>

#include <string>

#include "base/coding.h"
#include "tests/fuzz/fuzz.h"
#include "tiering/table/record.h"

namespace hotrapfs::tiering {
namespace {

constexpr ObjectId kId{7};

void FuzzAsRecord(std::string_view record) {
  std::string bytes;
  if (DecodeRecord(kId, record, bytes).ok()) REQUIRE(VerifyRecord(kId, record).ok());
  char part[64];
  if (DecodePlainFrames(kId, record, 0, part).ok()) REQUIRE(record.size() > sizeof part);
}

// Gives the input a true checksum, so that it gets as far as the decompressors.
void FuzzAsPayload(std::string_view payload) {
  if (payload.empty()) return;
  for (const uint64_t codec : {0, 1, 2}) {
    std::string record(1, static_cast<char>(codec));
    record.append(payload);
    PutBigEndian(record,
                 XXH3_64bits_withSeed(payload.data(), payload.size(), Number(kId) << 8 | codec), 4);
    REQUIRE(VerifyRecord(kId, record).ok());
    std::string bytes;
    if (DecodeRecord(kId, record, bytes).ok()) REQUIRE(bytes.size() <= kMaxObjectBytes);
  }
}

// The input says how to make an object, which part of it to read, and which bit to flip.
void FuzzAsObject(std::string_view input) {
  Decoder in(input);
  const Tier tier = in.BigEndian(1) % 2 == 0 ? Tier::kFast : Tier::kSlow;
  const uint64_t most = kMaxObjectBytes >> in.BigEndian(1) % 16;  // small ones run faster
  const uint64_t size = 1 + in.BigEndian(3) % most;
  const uint32_t offset = in.BigEndian(3) % size;
  std::string part(1 + in.BigEndian(3) % (size - offset), '\0');
  const uint64_t bit = in.BigEndian(3);
  std::string object(in.Rest());
  // The rest is noise, which stays plain, or zeros, which compress.
  for (uint64_t i = 0; input.size() % 2 == 0 && object.size() < size; ++i) {
    PutBigEndian(object, XXH3_64bits(&i, sizeof i));
  }
  object.resize(size);

  std::string record;
  std::string decoded;
  EncodeRecord(kId, object, tier, record);
  REQUIRE(DecodeRecord(kId, record, decoded).ok() && decoded == object);
  REQUIRE(!DecodeRecord(ObjectId{Number(kId) + 1}, record, decoded).ok());
  if (IsPlainRecord(record)) {
    REQUIRE(PlainObjectSize(record.size()) == size);
    const FrameRange range = PlainFrames(record.size(), offset, part.size());
    REQUIRE(DecodePlainFrames(kId, record.substr(range.offset, range.size), offset, part).ok());
    REQUIRE(part == object.substr(offset, part.size()));
  }
  record[bit / 8 % record.size()] ^= 1 << bit % 8;
  REQUIRE(!DecodeRecord(kId, record, decoded).ok());
}

}  // namespace
}  // namespace hotrapfs::tiering

void Fuzz(std::string_view input) {
  hotrapfs::tiering::FuzzAsRecord(input);
  hotrapfs::tiering::FuzzAsPayload(input);
  hotrapfs::tiering::FuzzAsObject(input);
}
