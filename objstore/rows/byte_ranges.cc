#include "objstore/rows/byte_ranges.h"

#include <algorithm>

#include "base/units.h"

namespace hotrapfs::objstore {

std::vector<ByteRange>::const_iterator ByteRanges::Reaching(uint64_t offset) const {
  return std::partition_point(ranges_.begin(), ranges_.end(),
                              [offset](const ByteRange& range) { return range.limit <= offset; });
}

std::span<const ByteRange> ByteRanges::Overlapping(ByteRange range) const {
  if (range.first >= range.limit) return {};
  const auto begin = Reaching(range.first);
  const auto starts_in_time = [&](const ByteRange& next) { return next.first < range.limit; };
  return {begin, std::partition_point(begin, ranges_.end(), starts_in_time)};
}

uint64_t ByteRanges::CountIn(ByteRange range) const {
  uint64_t bytes = 0;
  for (const ByteRange& part : Overlapping(range)) {
    bytes += std::min(part.limit, range.limit) - std::max(part.first, range.first);
  }
  return bytes;
}

ByteRange ByteRanges::StretchedToNearest(ByteRange range) const {
  const auto next = Reaching(range.first);
  const uint64_t gap_after = next == ranges_.end() ? UINT64_MAX : Excess(next->first, range.limit);
  const uint64_t gap_before =
      next == ranges_.begin() ? UINT64_MAX : range.first - std::prev(next)->limit;
  if (gap_before < gap_after) return {range.first - gap_before, range.limit};
  return {range.first, range.limit + gap_after};
}

void ByteRanges::Add(ByteRange range) {
  if (range.first >= range.limit) return;
  const std::span<const ByteRange> touched = Overlapping({Excess(range.first, 1), range.limit + 1});
  if (!touched.empty()) {
    range = {std::min(range.first, touched.front().first),
             std::max(range.limit, touched.back().limit)};
  }
  Remove(range);
  ranges_.insert(Reaching(range.first), range);
}

void ByteRanges::Remove(ByteRange range) {
  const std::span<const ByteRange> hit = Overlapping(range);
  if (hit.empty()) return;
  const ByteRange head{hit.front().first, range.first};
  const ByteRange tail{range.limit, hit.back().limit};
  const auto begin = Reaching(range.first);
  auto gap = ranges_.erase(begin, begin + std::ssize(hit));
  if (tail.first < tail.limit) gap = ranges_.insert(gap, tail);
  if (head.first < head.limit) ranges_.insert(gap, head);
}

}  // namespace hotrapfs::objstore
