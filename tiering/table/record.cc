#include "tiering/table/record.h"

#include <lz4.h>
#include <xxhash.h>
#include <zstd.h>
#if defined(__x86_64__) && __has_include(<xxh_x86dispatch.h>)
#include <xxh_x86dispatch.h>  // the same hashes, with the widest vectors that the processor has
#endif

#include <algorithm>
#include <cstring>
#include <memory>

#include "base/coding.h"

namespace hotrapfs::tiering {
namespace {

enum class Codec : uint8_t { kPlain = 0, kLz4 = 1, kZstd = 2 };

constexpr uint32_t kHeaderBytes = 1;
constexpr uint32_t kFrameBytes = 4096;
constexpr uint32_t kChecksumBytes = 4;
constexpr uint32_t kFrameStride = kFrameBytes + kChecksumBytes;
constexpr int kZstdLevel = 3;

Status DamagedRecord(ObjectId id) { return Error(EBADMSG, "object {} is damaged", Number(id)); }

uint32_t FrameChecksum(ObjectId id, Codec codec, uint64_t frame, std::string_view payload) {
  const uint64_t seed = Number(id) << 8 | frame << 2 | static_cast<uint64_t>(codec);
  return static_cast<uint32_t>(XXH3_64bits_withSeed(payload.data(), payload.size(), seed));
}

// Passes each frame's payload to `use`. False at the first one that is damaged.
template <typename Use>
bool ForEachFrame(ObjectId id, Codec codec, uint64_t frame, std::string_view frames, Use use) {
  if (frames.empty()) return false;
  for (; !frames.empty(); ++frame) {
    Decoder framed(frames);
    const size_t size = std::min<size_t>(kFrameBytes, Excess(frames.size(), kChecksumBytes));
    const std::string_view payload = framed.Bytes(size);
    if (size == 0 || framed.BigEndian(kChecksumBytes) != FrameChecksum(id, codec, frame, payload)) {
      return false;
    }
    use(payload);
    frames.remove_prefix(size + kChecksumBytes);
  }
  return true;
}

// The compressed size, or 0 if it would not fit in `out`.
size_t CompressInto(Codec codec, std::string_view bytes, std::span<char> out) {
  if (codec == Codec::kLz4) {
    return LZ4_compress_default(bytes.data(), out.data(), static_cast<int>(bytes.size()),
                                static_cast<int>(out.size()));
  }
  thread_local const std::unique_ptr<ZSTD_CCtx, size_t (*)(ZSTD_CCtx*)> context(ZSTD_createCCtx(),
                                                                                ZSTD_freeCCtx);
  const size_t size = ZSTD_compressCCtx(context.get(), out.data(), out.size(), bytes.data(),
                                        bytes.size(), kZstdLevel);
  return ZSTD_isError(size) != 0 ? 0 : size;
}

// The object's size and its compressed bytes, valid until this thread's next call. Empty unless
// that saves an eighth.
std::string_view Compressed(Codec codec, std::string_view bytes) {
  thread_local std::string buffer(kMaxObjectBytes, '\0');
  // Most large objects that do not compress are media or archives, which a sample gives away.
  if (bytes.size() > 4 * kFrameBytes) {
    const auto shrinks = [&](size_t offset) {
      return !Compressed(codec, bytes.substr(offset, kFrameBytes)).empty();
    };
    if (!shrinks(bytes.size() / 2) && !shrinks(0) && !shrinks(bytes.size() - kFrameBytes))
      return {};
  }
  std::string header;
  PutVarint(header, bytes.size());
  const std::span<char> room(&buffer[header.size()], Excess(bytes.size() * 7 / 8, header.size()));
  const size_t size = room.empty() ? 0 : CompressInto(codec, bytes, room);
  header.copy(buffer.data(), header.size());
  return {buffer.data(), size == 0 ? 0 : header.size() + size};
}

bool Decompress(Codec codec, std::string_view payload, std::string& bytes) {
  Decoder in(payload);
  const uint64_t size = in.Varint();
  const std::string_view data = in.Rest();
  if (!in.ok() || size > kMaxObjectBytes) return false;
  bytes.resize(size);
  if (codec == Codec::kLz4) {
    return LZ4_decompress_safe(data.data(), bytes.data(), static_cast<int>(data.size()),
                               static_cast<int>(size)) == static_cast<int>(size);
  }
  // Hundreds of threads may be reading the slow disk, so none keeps a context.
  return ZSTD_decompress(bytes.data(), size, data.data(), data.size()) == size;
}

template <typename Use>
bool ForEachFrameOfRecord(ObjectId id, std::string_view record, Use use) {
  if (record.empty() || static_cast<Codec>(record[0]) > Codec::kZstd) return false;
  return ForEachFrame(id, static_cast<Codec>(record[0]), 0, record.substr(kHeaderBytes), use);
}

}  // namespace

void EncodeRecord(ObjectId id, std::string_view bytes, Tier tier, std::string& record) {
  assert(!bytes.empty() && bytes.size() <= kMaxObjectBytes);
  Codec codec = tier == Tier::kFast ? Codec::kLz4 : Codec::kZstd;
  std::string_view payload = Compressed(codec, bytes);
  if (payload.empty()) {
    codec = Codec::kPlain;
    payload = bytes;
  }
  record.reserve(kHeaderBytes + payload.size() +
                 (payload.size() / kFrameBytes + 1) * kChecksumBytes);
  record.assign(kHeaderBytes, static_cast<char>(codec));
  for (size_t frame = 0; frame * kFrameBytes < payload.size(); ++frame) {
    const std::string_view part = payload.substr(frame * kFrameBytes, kFrameBytes);
    record.append(part);
    PutBigEndian(record, FrameChecksum(id, codec, frame, part), kChecksumBytes);
  }
}

Status DecodeRecord(ObjectId id, std::string_view record, std::string& bytes) {
  std::string compressed;
  std::string& payload = IsPlainRecord(record) ? bytes : compressed;
  payload.clear();
  payload.reserve(record.size());
  const bool sound =
      ForEachFrameOfRecord(id, record, [&](std::string_view part) { payload.append(part); }) &&
      (IsPlainRecord(record) || Decompress(static_cast<Codec>(record[0]), compressed, bytes));
  return sound ? Status() : DamagedRecord(id);
}

Status VerifyRecord(ObjectId id, std::string_view record) {
  return ForEachFrameOfRecord(id, record, [](std::string_view) {}) ? Status() : DamagedRecord(id);
}

bool IsPlainRecord(std::string_view record) {
  return !record.empty() && static_cast<Codec>(record[0]) == Codec::kPlain;
}

uint32_t PlainObjectSize(uint32_t record_size) {
  const uint64_t framed = Excess(record_size, kHeaderBytes);
  return Excess(framed, RoundUp(framed, kFrameStride) / kFrameStride * kChecksumBytes);
}

FrameRange PlainFrames(uint32_t record_size, uint32_t offset, uint32_t size) {
  const uint32_t start = kHeaderBytes + offset / kFrameBytes * kFrameStride;
  const uint32_t end =
      kHeaderBytes + RoundUp(offset + size, kFrameBytes) / kFrameBytes * kFrameStride;
  return {start, static_cast<uint32_t>(Excess(std::min(end, record_size), start))};
}

Status DecodePlainFrames(ObjectId id, std::string_view frames, uint32_t offset,
                         std::span<char> out) {
  size_t skip = offset % kFrameBytes;
  const bool sound =
      ForEachFrame(id, Codec::kPlain, offset / kFrameBytes, frames, [&](std::string_view part) {
        part.remove_prefix(std::min(std::exchange(skip, 0), part.size()));
        out = out.subspan(part.copy(out.data(), out.size()));
      });
  return sound && out.empty() ? Status() : DamagedRecord(id);
}

}  // namespace hotrapfs::tiering
