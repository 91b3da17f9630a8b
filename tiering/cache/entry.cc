#include "tiering/cache/entry.h"

#include <malloc.h>

#include <cstring>
#include <new>
#include <type_traits>

namespace hotrapfs::tiering::cache {

static_assert(sizeof(Entry) <= 32, "the fields of Entry should fill the padding of IndexNode");
static_assert(std::is_trivially_destructible_v<Entry>);
static_assert(std::is_trivially_copyable_v<RecordPointer>);

Entry::Owner Entry::New(const Key& key, EntryKind kind, size_t content_bytes) {
  void* memory = std::malloc(sizeof(Entry) + content_bytes);
  if (memory == nullptr) throw std::bad_alloc();
  return Owner(new (memory) Entry(key, kind));
}

Entry::Owner Entry::NewValue(const Key& key, EntryKind kind, std::string_view bytes) {
  const auto size = static_cast<uint32_t>(bytes.size());
  Owner entry = New(key, kind, sizeof size + size);
  std::memcpy(entry->content(), &size, sizeof size);
  bytes.copy(entry->content() + sizeof size, size);
  return entry;
}

Entry::Owner Entry::NewPointer(const Key& key, const RecordPointer& pointer, Tier tier) {
  const EntryKind kind = tier == Tier::kSlow ? EntryKind::kSlowPointer : EntryKind::kFastPointer;
  Owner entry = New(key, kind, sizeof pointer);
  std::memcpy(entry->content(), &pointer, sizeof pointer);
  return entry;
}

std::string_view Entry::bytes() const {
  uint32_t size = 0;
  std::memcpy(&size, content(), sizeof size);
  return {content() + sizeof size, size};
}

RecordPointer Entry::pointer() const {
  RecordPointer pointer;
  std::memcpy(&pointer, content(), sizeof pointer);
  return pointer;
}

uint64_t Entry::charge() const {
  constexpr uint64_t kAllocatorHeaderBytes = 8;
  constexpr uint64_t kSlotBytes = 16;
  return malloc_usable_size(const_cast<Entry*>(this)) + kAllocatorHeaderBytes + kSlotBytes;
}

}  // namespace hotrapfs::tiering::cache
