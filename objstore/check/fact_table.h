#pragma once

#include <algorithm>
#include <cstring>
#include <optional>
#include <string>
#include <vector>

#include "base/coding.h"
#include "objstore/spill/external_sort.h"
#include "objstore/spill/paged_array.h"

namespace hotrapfs::objstore {

// Facts in rising order of their `id`, in the pages of a PagePool. Finding one takes one page.
template <typename Facts>
class FactTable {
 public:
  using Id = decltype(Facts::id);

  explicit FactTable(PagePool& pool) : all_(pool) {}

  uint64_t size() const { return all_.size(); }
  // After facts have been added out of order, nothing can be found until Sort.
  void Add(const Facts& facts) {
    if (all_.size() % kPerPage == 0) first_ids_.push_back(facts.id);
    all_.Append(facts);
  }
  void Clear() {
    all_.Clear();
    first_ids_.clear();
  }

  std::optional<Facts> Find(Id id) const {
    const std::optional<uint64_t> index = IndexOf(id);
    return index ? std::optional(all_.Get(*index)) : std::nullopt;
  }
  bool Contains(Id id) const { return IndexOf(id).has_value(); }
  // For facts that are known to be there.
  Facts Get(Id id) const { return Find(id).value_or(Facts{id}); }

  // Calls `change` with the facts, if there are any, and returns whether there were.
  template <typename Change>
  bool Update(Id id, Change change) {
    const std::optional<uint64_t> index = IndexOf(id);
    if (index) UpdateAt(*index, change);
    return index.has_value();
  }
  template <typename Change>
  void UpdateAll(Change change) {
    for (uint64_t index = 0; index < size(); ++index) UpdateAt(index, change);
  }
  template <typename Visit>
  void ForEach(Visit visit) const {
    for (uint64_t index = 0; index < size(); ++index) visit(all_.Get(index));
  }

  Status Sort(const Workspace& workspace) {
    ExternalSort sorted(workspace);
    for (uint64_t index = 0; index < size(); ++index) {
      const Facts facts = all_.Get(index);
      std::string item;
      PutBigEndian(item, Number(facts.id));
      RETURN_IF_ERROR(
          sorted.Add(item.append(reinterpret_cast<const char*>(&facts), sizeof(facts))));
    }
    Clear();
    return sorted.Drain([this](std::string_view item) {
      Facts facts;
      std::memcpy(&facts, item.substr(sizeof(uint64_t)).data(), sizeof(facts));
      Add(facts);
      return Status();
    });
  }

 private:
  static constexpr uint64_t kPerPage = PagedArray<Facts>::kPerPage;

  template <typename Change>
  void UpdateAt(uint64_t index, Change& change) {
    Facts facts = all_.Get(index);
    change(facts);
    all_.Set(index, facts);
  }

  std::optional<uint64_t> IndexOf(Id id) const {
    const uint64_t pages =
        std::upper_bound(first_ids_.begin(), first_ids_.end(), id) - first_ids_.begin();
    if (pages == 0) return std::nullopt;
    uint64_t first = (pages - 1) * kPerPage;
    for (uint64_t limit = std::min(first + kPerPage, size()); first < limit;) {
      const uint64_t middle = first + (limit - first) / 2;
      const Id found = all_.Get(middle).id;
      if (found == id) return middle;
      if (found < id) {
        first = middle + 1;
      } else {
        limit = middle;
      }
    }
    return std::nullopt;
  }

  PagedArray<Facts> all_;
  std::vector<Id> first_ids_;  // of each page
};

}  // namespace hotrapfs::objstore
