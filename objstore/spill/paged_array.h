#pragma once

#include <cstring>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "objstore/spill/page_pool.h"

namespace hotrapfs::objstore {

// A growing array in the pages of a PagePool, which must outlive it. Items go in and out by value.
template <typename T>
class PagedArray {
  static_assert(std::is_trivially_copyable_v<T>);

 public:
  static constexpr uint64_t kPerPage = PagePool::kPageBytes / sizeof(T);

  explicit PagedArray(PagePool& pool) : pool_(pool) {}
  PagedArray(const PagedArray&) = delete;
  PagedArray& operator=(const PagedArray&) = delete;
  ~PagedArray() { Clear(); }

  uint64_t size() const { return size_; }

  T Get(uint64_t index) const {
    T item;
    std::memcpy(&item, pool_.Read(pages_[index / kPerPage]) + OffsetOf(index), sizeof(T));
    return item;
  }
  void Set(uint64_t index, const T& item) {
    std::memcpy(pool_.Change(pages_[index / kPerPage]) + OffsetOf(index), &item, sizeof(T));
  }
  void Append(const T& item) {
    if (size_ % kPerPage == 0) pages_.push_back(pool_.Allocate());
    Set(size_++, item);
  }
  void Clear() {
    for (const PagePool::PageNumber page : pages_) pool_.Free(page);
    pages_.clear();
    size_ = 0;
  }

 private:
  static size_t OffsetOf(uint64_t index) { return index % kPerPage * sizeof(T); }

  PagePool& pool_;
  std::vector<PagePool::PageNumber> pages_;
  uint64_t size_ = 0;
};

// Strings in the pages of a PagePool, for the items of a PagedArray to refer to.
class PagedStrings {
 public:
  struct Ref {
    uint64_t start = 0;
    uint32_t length = 0;
  };

  explicit PagedStrings(PagePool& pool) : bytes_(pool) {}

  Ref Add(std::string_view text) {
    const Ref ref{bytes_.size(), static_cast<uint32_t>(text.size())};
    for (const char byte : text) bytes_.Append(byte);
    return ref;
  }
  std::string Get(Ref ref) const {
    std::string text(ref.length, '\0');
    for (uint32_t i = 0; i < ref.length; ++i) text[i] = bytes_.Get(ref.start + i);
    return text;
  }

 private:
  PagedArray<char> bytes_;
};

}  // namespace hotrapfs::objstore
