#include "tiering/cache/read_through.h"

namespace hotrapfs::tiering {

Result<ReadThroughOutcome> ReadThrough(DramCache& cache, const RecordRead& read,
                                       TableBytesReader read_bytes, RecordDecoder decode) {
  const RecordPlace& place = read.place;
  const RecordPointer& pointer = place.pointer;
  const auto record_in = [&](std::string_view block) {
    return block.substr(pointer.offset_in_block, pointer.size);
  };

  Result<std::string_view> cached = std::string_view();
  if (cache.FindBlock(pointer.table, place.block_offset(),
                      [&](std::string_view block) { cached = decode(record_in(block)); })) {
    RETURN_IF_ERROR(cached.status());
    if (read.may_admit) cache.AdmitObject(read.id, *cached, pointer, read.tier);
    return ReadThroughOutcome::kBlockHit;
  }

  const bool admit = read.may_admit && cache.WantsObject(read.id, pointer.size, read.tier);
  const bool whole_block = admit && place.block_bytes > 0;
  ASSIGN_OR_RETURN(const std::string_view bytes,
                   whole_block ? read_bytes(place.block_offset(), place.block_bytes)
                               : read_bytes(pointer.offset, pointer.size));
  ASSIGN_OR_RETURN(const std::string_view object, decode(whole_block ? record_in(bytes) : bytes));
  if (!admit) return ReadThroughOutcome::kUncachedDiskRead;
  if (whole_block) cache.AdmitBlock(pointer.table, place.block_offset(), bytes, read.tier);
  cache.AdmitObject(read.id, object, pointer, read.tier);
  return ReadThroughOutcome::kDiskRead;
}

}  // namespace hotrapfs::tiering
