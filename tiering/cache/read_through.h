#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <string_view>

#include "base/status.h"
#include "tiering/cache/dram_cache.h"
#include "tiering/fingerprint.h"
#include "tiering/object_id.h"
#include "tiering/record_pointer.h"

namespace hotrapfs::tiering {

// Where a record lies, and the run of records around it that make up its block.
struct RecordPlace {
  uint64_t block_offset() const { return pointer.offset - pointer.offset_in_block; }

  RecordPointer pointer;
  uint32_t block_bytes = 0;  // 0 if unknown, as when the pointer came from the cache
  Fingerprint fingerprint = Fingerprint::kUnknown;
};

// The read of an object that DramCache::FindObject did not have.
struct RecordRead {
  ObjectId id;
  Tier tier;
  RecordPlace place;
  bool may_admit = true;  // false for a read that must add nothing to the cache, as in a sweep
};

enum class ReadThroughOutcome {
  kBlockHit,          // a cached block held the record
  kDiskRead,          // the record was read from the disk, and offered to the cache
  kUncachedDiskRead,  // the same, but the caller or the cache did not want it cached
};

// Reads bytes of the record's table from the disk. They must stay valid until ReadThrough returns.
using TableBytesReader =
    absl::FunctionRef<Result<std::string_view>(uint64_t offset, uint32_t size)>;
// Decodes a record for the caller, and returns the whole object, which must stay valid until
// ReadThrough returns. It must neither block nor call the cache.
using RecordDecoder = absl::FunctionRef<Result<std::string_view>(std::string_view record)>;

// Takes a record from a cached block or else from the disk, decodes it, and offers the block and
// the object to the cache. Nothing is offered if it fails. Call it on the thread that missed.
Result<ReadThroughOutcome> ReadThrough(DramCache& cache, const RecordRead& read,
                                       TableBytesReader read_bytes, RecordDecoder decode);

}  // namespace hotrapfs::tiering
