#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "base/status.h"
#include "tiering/object_id.h"

// An object as it lies in a table: one byte that names the compression, then the payload in frames
// of 4 KiB, each followed by a checksum that also covers the object's id. So a flipped bit spoils
// one object and no neighbour, a wrong pointer cannot give wrong bytes, and a part of a plain
// record can be read and verified by itself. Damage gives EBADMSG.
namespace hotrapfs::tiering {

// Compresses with LZ4 for the fast tier and Zstandard for the slow one, where that pays.
void EncodeRecord(ObjectId id, std::string_view bytes, Tier tier, std::string& record);

Status DecodeRecord(ObjectId id, std::string_view record, std::string& bytes);
Status VerifyRecord(ObjectId id, std::string_view record);
bool IsPlainRecord(std::string_view record);

// The frames of a plain record that hold some of its object's bytes.
struct FrameRange {
  uint32_t offset = 0;  // in the record
  uint32_t size = 0;
};
uint32_t PlainObjectSize(uint32_t record_size);
// [offset, offset + size) must lie inside the object.
FrameRange PlainFrames(uint32_t record_size, uint32_t offset, uint32_t size);
// Fills `out` from `offset` in the object, given the bytes that PlainFrames names.
Status DecodePlainFrames(ObjectId id, std::string_view frames, uint32_t offset,
                         std::span<char> out);

}  // namespace hotrapfs::tiering
