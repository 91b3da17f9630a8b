#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "base/coding.h"

namespace hotrapfs::tiering {

// A row's new value, or none if it is deleted.
struct RowChange {
  std::string_view key;
  std::optional<std::string_view> value;
};

// Changes to rows, in the order of their making, in one block of memory.
class RowChanges {
 public:
  // Until it has `capacity_bytes`, what it holds does not move.
  explicit RowChanges(size_t capacity_bytes) { bytes_.reserve(capacity_bytes); }

  // Returns the copy.
  RowChange Add(const RowChange& change) {
    const size_t start = bytes_.size();
    PutString(bytes_, change.key);
    PutVarint(bytes_, change.value ? change.value->size() + 1 : 0);
    bytes_.append(change.value.value_or(""));
    Decoder added(std::string_view(bytes_).substr(start));
    return Take(added);
  }

  template <typename Visit>
  void ForEach(Visit visit) const {
    for (Decoder in(bytes_); !in.empty();) visit(Take(in));
  }

  size_t bytes() const { return bytes_.size(); }
  void Clear() { bytes_.clear(); }

 private:
  static RowChange Take(Decoder& in) {
    const std::string_view key = in.String();
    const uint64_t size_plus_one = in.Varint();
    if (size_plus_one == 0) return {key, std::nullopt};
    return {key, in.Bytes(size_plus_one - 1)};
  }

  std::string bytes_;
};

}  // namespace hotrapfs::tiering
