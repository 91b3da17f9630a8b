#include "base/id_set.h"

#include <roaring/roaring.h>

#include <algorithm>

#include "base/coding.h"

namespace hotrapfs {
namespace {

uint32_t High(uint64_t id) { return static_cast<uint32_t>(id >> 32); }
uint32_t Low(uint64_t id) { return static_cast<uint32_t>(id); }
uint64_t Join(uint32_t high, uint32_t low) { return uint64_t{high} << 32 | low; }

}  // namespace

void IdSet::Free::operator()(roaring_bitmap_s* bitmap) const { roaring_bitmap_free(bitmap); }

IdSet& IdSet::operator=(IdSet other) noexcept {
  parts_.swap(other.parts_);
  return *this;
}

roaring_bitmap_s* IdSet::Part(uint32_t high) {
  Bitmap& part = parts_[high];
  if (!part) part.reset(roaring_bitmap_create());
  return part.get();
}

void IdSet::Keep(uint32_t high, Bitmap bitmap) {
  if (!roaring_bitmap_is_empty(bitmap.get())) parts_[high] = std::move(bitmap);
}

void IdSet::Add(uint64_t id) { roaring_bitmap_add(Part(High(id)), Low(id)); }

void IdSet::AddRange(uint64_t first, uint64_t limit) {
  while (first < limit) {
    const uint64_t last = std::min(limit - 1, Join(High(first), UINT32_MAX));
    roaring_bitmap_add_range_closed(Part(High(first)), Low(first), Low(last));
    first = last + 1;
  }
}

void IdSet::Remove(uint64_t id) {
  const auto part = parts_.find(High(id));
  if (part == parts_.end()) return;
  roaring_bitmap_remove(part->second.get(), Low(id));
  if (roaring_bitmap_is_empty(part->second.get())) parts_.erase(part);
}

IdSet& IdSet::operator|=(const IdSet& other) {
  if (&other == this) return *this;
  for (const auto& [high, bitmap] : other.parts_)
    roaring_bitmap_or_inplace(Part(high), bitmap.get());
  return *this;
}

IdSet& IdSet::operator-=(const IdSet& other) {
  if (&other == this) return *this = IdSet();
  for (const auto& [high, bitmap] : other.parts_) {
    const auto part = parts_.find(high);
    if (part == parts_.end()) continue;
    roaring_bitmap_andnot_inplace(part->second.get(), bitmap.get());
    if (roaring_bitmap_is_empty(part->second.get())) parts_.erase(part);
  }
  return *this;
}

IdSet operator&(const IdSet& a, const IdSet& b) {
  IdSet both;
  for (const auto& [high, bitmap] : a.parts_) {
    const auto part = b.parts_.find(high);
    if (part == b.parts_.end()) continue;
    both.Keep(high, IdSet::Bitmap(roaring_bitmap_and(bitmap.get(), part->second.get())));
  }
  return both;
}

void IdSet::Shrink() {
  for (const auto& [high, bitmap] : parts_) {
    roaring_bitmap_run_optimize(bitmap.get());
    roaring_bitmap_shrink_to_fit(bitmap.get());
  }
}

bool IdSet::Contains(uint64_t id) const {
  const auto part = parts_.find(High(id));
  return part != parts_.end() && roaring_bitmap_contains(part->second.get(), Low(id));
}

uint64_t IdSet::size() const {
  uint64_t count = 0;
  for (const auto& [high, bitmap] : parts_) count += roaring_bitmap_get_cardinality(bitmap.get());
  return count;
}

uint64_t IdSet::front() const {
  const auto& [high, bitmap] = *parts_.begin();
  return Join(high, roaring_bitmap_minimum(bitmap.get()));
}

uint64_t IdSet::back() const {
  const auto& [high, bitmap] = *parts_.rbegin();
  return Join(high, roaring_bitmap_maximum(bitmap.get()));
}

uint64_t IdSet::CountCommon(const IdSet& other) const {
  uint64_t count = 0;
  for (const auto& [high, bitmap] : parts_) {
    const auto part = other.parts_.find(high);
    if (part == other.parts_.end()) continue;
    count += roaring_bitmap_and_cardinality(bitmap.get(), part->second.get());
  }
  return count;
}

IdSet IdSet::Within(uint64_t first, uint64_t limit) const {
  IdSet within;
  if (first >= limit) return within;
  for (const auto& [high, bitmap] : parts_) {
    const uint64_t from = std::max(first, Join(high, roaring_bitmap_minimum(bitmap.get())));
    const uint64_t last = std::min(limit - 1, Join(high, roaring_bitmap_maximum(bitmap.get())));
    if (from > last) continue;
    const Bitmap range(roaring_bitmap_create());
    roaring_bitmap_add_range_closed(range.get(), Low(from), Low(last));
    within.Keep(high, Bitmap(roaring_bitmap_and(bitmap.get(), range.get())));
  }
  return within;
}

void IdSet::ForEach(absl::FunctionRef<void(uint64_t)> visit) const {
  for (const auto& [high, bitmap] : parts_) {
    roaring_uint32_iterator_t cursor;
    roaring_init_iterator(bitmap.get(), &cursor);
    for (; cursor.has_value; roaring_advance_uint32_iterator(&cursor)) {
      visit(Join(high, cursor.current_value));
    }
  }
}

std::vector<uint64_t> IdSet::ToVector() const {
  std::vector<uint64_t> ids;
  ids.reserve(size());
  ForEach([&](uint64_t id) { ids.push_back(id); });
  return ids;
}

uint64_t IdSet::MemoryBytes() const {
  uint64_t bytes = 0;
  for (const auto& [high, bitmap] : parts_)
    bytes += roaring_bitmap_portable_size_in_bytes(bitmap.get());
  return bytes;
}

std::string IdSet::Encode() const {
  std::string out;
  for (const auto& [high, bitmap] : parts_) {
    std::string bytes(roaring_bitmap_portable_size_in_bytes(bitmap.get()), '\0');
    roaring_bitmap_portable_serialize(bitmap.get(), bytes.data());
    PutVarint(out, high);
    PutString(out, bytes);
  }
  return out;
}

std::optional<IdSet> IdSet::Decode(std::string_view bytes) {
  IdSet set;
  for (Decoder in(bytes); !in.empty();) {
    const uint64_t high = in.Varint();
    const std::string_view part = in.String();
    if (!in.ok() || high > UINT32_MAX) return std::nullopt;
    if (roaring_bitmap_portable_deserialize_size(part.data(), part.size()) == 0)
      return std::nullopt;
    Bitmap bitmap(roaring_bitmap_portable_deserialize_safe(part.data(), part.size()));
    if (!bitmap) return std::nullopt;
    set.Keep(static_cast<uint32_t>(high), std::move(bitmap));
  }
  return set;
}

}  // namespace hotrapfs
