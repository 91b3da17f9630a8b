#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace hotrapfs::objstore {

// The bytes [first, limit) of a file.
struct ByteRange {
  uint64_t first = 0;
  uint64_t limit = 0;

  uint64_t length() const { return limit - first; }
  friend bool operator==(const ByteRange&, const ByteRange&) = default;
};

// A set of a file's bytes, as ranges in order that neither overlap nor touch.
class ByteRanges {
 public:
  const std::vector<ByteRange>& all() const { return ranges_; }
  bool empty() const { return ranges_.empty(); }

  // The ranges that have a byte in `range`.
  std::span<const ByteRange> Overlapping(ByteRange range) const;
  // How many bytes of `range` are in the set.
  uint64_t CountIn(ByteRange range) const;
  // `range`, stretched as little as will make it touch one of the set's, which must not be empty.
  ByteRange StretchedToNearest(ByteRange range) const;

  void Add(ByteRange range);
  void Remove(ByteRange range);

 private:
  // The first range that ends after `offset`.
  std::vector<ByteRange>::const_iterator Reaching(uint64_t offset) const;

  std::vector<ByteRange> ranges_;
};

}  // namespace hotrapfs::objstore
