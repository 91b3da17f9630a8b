#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

struct roaring_bitmap_s;

namespace hotrapfs {

// A set of 64-bit numbers as Roaring bitmaps: two bytes for each scattered member, and next to
// nothing for a run. Ranges are [first, limit). Thread-safe for readers only.
class IdSet {
 public:
  IdSet() = default;
  IdSet(const IdSet& other) { *this |= other; }
  IdSet(IdSet&&) noexcept = default;
  IdSet& operator=(IdSet other) noexcept;

  void Add(uint64_t id);
  void AddRange(uint64_t first, uint64_t limit);
  void Remove(uint64_t id);
  IdSet& operator|=(const IdSet& other);
  IdSet& operator-=(const IdSet& other);
  // Gives back memory after many changes.
  void Shrink();

  bool Contains(uint64_t id) const;
  bool empty() const { return parts_.empty(); }
  uint64_t size() const;
  // The least and the greatest member of a set that is not empty.
  uint64_t front() const;
  uint64_t back() const;
  uint64_t CountCommon(const IdSet& other) const;
  IdSet Within(uint64_t first, uint64_t limit) const;
  // Visits the members in rising order.
  void ForEach(absl::FunctionRef<void(uint64_t)> visit) const;
  std::vector<uint64_t> ToVector() const;
  uint64_t MemoryBytes() const;

  friend IdSet operator&(const IdSet& a, const IdSet& b);
  friend IdSet operator|(IdSet a, const IdSet& b) { return std::move(a |= b); }
  friend IdSet operator-(IdSet a, const IdSet& b) { return std::move(a -= b); }
  friend bool operator==(const IdSet& a, const IdSet& b) {
    return a.size() == b.size() && a.CountCommon(b) == a.size();
  }

  // For each 2^32 ids in use: their upper half as a varint, then the bitmap of the lower halves in
  // Roaring's portable format, as a string. Decode only bytes that have passed a checksum.
  std::string Encode() const;
  static std::optional<IdSet> Decode(std::string_view bytes);

 private:
  struct Free {
    void operator()(roaring_bitmap_s* bitmap) const;
  };
  using Bitmap = std::unique_ptr<roaring_bitmap_s, Free>;

  roaring_bitmap_s* Part(uint32_t high);
  void Keep(uint32_t high, Bitmap bitmap);

  std::map<uint32_t, Bitmap> parts_;  // none is empty
};

}  // namespace hotrapfs
