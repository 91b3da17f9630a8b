#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

namespace hotrapfs::objstore {

// Compares the rows that are stored with those that other rows imply, whatever order either comes
// in, by sums of their hashes. So two scans do the work of a lookup for each row, which a small
// cache makes slow. The sums are kept for groups of owners, and only a group that is out of
// balance needs the lookups.
class RowBalance {
 public:
  void AddStored(uint64_t owner, std::string_view key, std::string_view value) {
    sums_[owner % kGroups] += Hash(key, value);
  }
  void AddImplied(uint64_t owner, std::string_view key, std::string_view value) {
    sums_[owner % kGroups] -= Hash(key, value);
  }

  bool Holds(uint64_t owner) const { return sums_[owner % kGroups] == 0; }
  bool HoldsForAll() const {
    return std::all_of(sums_.begin(), sums_.end(), [](uint64_t sum) { return sum == 0; });
  }

 private:
  static constexpr size_t kGroups = 4093;  // a prime, as owners often come at fixed distances

  uint64_t Hash(std::string_view key, std::string_view value) {
    return std::hash<std::string>()(row_.assign(key).append(value));
  }

  std::vector<uint64_t> sums_ = std::vector<uint64_t>(kGroups);
  std::string row_;
};

}  // namespace hotrapfs::objstore
