#pragma once

#include <absl/container/inlined_vector.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "base/clock.h"
#include "objstore/data/write_budget.h"
#include "objstore/rows/digest.h"

namespace hotrapfs::objstore {

// What one write put in one chunk. It never changes, so readers and seals share it without a lock.
struct WrittenBytes {
  WriteBudget::Charge charge;
  std::string bytes;
  std::optional<Digest> digest;
  Instant time;
};

// The part of a write that no later one has replaced. It lies within one chunk.
struct Piece {
  uint64_t offset = 0;  // in the file
  std::string_view bytes;
  std::shared_ptr<const WrittenBytes> owner;
  uint64_t sequence = 0;  // later writes to a file have higher ones

  uint64_t end() const { return offset + bytes.size(); }
  // The part in [first, limit), which must overlap it.
  Piece Slice(uint64_t first, uint64_t limit) const;
};

// In order of offset, without overlaps.
using Pieces = absl::InlinedVector<Piece, 1>;

// What a write costs: its bytes, and for each piece the memory that tracks it and its future rows.
uint64_t WriteCost(uint64_t offset, uint64_t length);

// Copies a write into one piece for each chunk that it touches. `charge` must be its WriteCost.
Pieces MakePieces(uint64_t offset, std::string_view bytes, WriteBudget::Charge charge, Instant now);

}  // namespace hotrapfs::objstore
