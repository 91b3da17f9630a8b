#pragma once

#include <atomic>
#include <cstdint>
#include <cstdlib>
#include <memory>
#include <string_view>

#include "tiering/cache/heat.h"
#include "tiering/cache/index.h"
#include "tiering/record_pointer.h"

namespace hotrapfs::tiering::cache {

enum class EntryKind : uint8_t {
  kFastPointer,
  kSlowPointer,
  kFastObject,
  kSlowObject,
  kTrialRow,  // a new row, which stays only if it is read several times
  kRow,
};

constexpr bool IsRow(EntryKind kind) { return kind >= EntryKind::kTrialRow; }

// A value or a pointer, in one allocation with its content, which never changes.
class Entry : public IndexNode {
 public:
  struct Free {
    void operator()(Entry* entry) const { std::free(entry); }
  };
  using Owner = std::unique_ptr<Entry, Free>;

  static Owner NewValue(const Key& key, EntryKind kind, std::string_view bytes);
  static Owner NewPointer(const Key& key, const RecordPointer& pointer, Tier tier);

  EntryKind kind() const { return kind_.load(std::memory_order_relaxed); }
  void set_kind(EntryKind kind) { kind_.store(kind, std::memory_order_relaxed); }
  bool is_pointer() const { return kind() <= EntryKind::kSlowPointer; }
  bool is_row() const { return IsRow(kind()); }

  std::string_view bytes() const;  // of a value
  RecordPointer pointer() const;   // of a pointer

  // The memory that it takes from the allocator, and its place in a pool.
  uint64_t charge() const;

 private:
  static Owner New(const Key& key, EntryKind kind, size_t content_bytes);
  Entry(const Key& entry_key, EntryKind kind) : IndexNode(entry_key), kind_(kind) {}

  char* content() { return reinterpret_cast<char*>(this + 1); }
  const char* content() const { return reinterpret_cast<const char*>(this + 1); }

  std::atomic<EntryKind> kind_;

 public:
  Heat heat;
  uint32_t slot = 0;  // for its pool
};

}  // namespace hotrapfs::tiering::cache
