#include "tiering/database/pending_rows.h"

#include <algorithm>
#include <utility>
#include <vector>

namespace hotrapfs::tiering {

bool PendingRows::TryAdd(const RowChanges& commit) {
  const MutexLock lock(mutex_);
  Page& page = *newer_;
  if (page.changes.bytes() + commit.bytes() > kCapacityBytes) return false;
  commit.ForEach([&](const RowChange& change) {
    const RowChange kept = page.changes.Add(change);
    if (!page.latest.insert_or_assign(kept.key, kept.value).second) return;
    const size_t hash = Map::hasher()(kept.key);
    page.filter[Page::WordOf(hash)] |= Page::BitOf(hash);
    if (!page.used) page.used = true;
  });
  if (page.changes.bytes() >= kDueBytes) due_ = true;
  return true;
}

Status PendingRows::Drain(Writer write) {
  RETURN_IF_ERROR(WritePage(Older(), write));  // what a failure left
  {
    const MutexLock lock(mutex_);
    std::swap(newer_, older_);
    due_ = false;
    ++drain_steps_;
  }
  return WritePage(Older(), write);
}

PendingRows::Page& PendingRows::Older() const {
  const MutexLock lock(mutex_);
  return *older_;
}

// Only Drain changes the older page, so it is read without the lock.
Status PendingRows::WritePage(Page& page, Writer write) {
  if (!page.used) return {};
  std::vector<RowChange> sorted;
  sorted.reserve(page.latest.size());
  for (const auto& [key, value] : page.latest) sorted.push_back({key, value});
  std::ranges::sort(sorted, {}, &RowChange::key);
  RETURN_IF_ERROR(write(sorted));

  const MutexLock lock(mutex_);
  ++drain_steps_;
  page.used = false;
  for (std::atomic<uint64_t>& word : page.filter) word.store(0, std::memory_order_release);
  page.latest.clear();
  page.latest.reserve(sorted.size());
  page.changes.Clear();
  return {};
}

std::optional<bool> PendingRows::Find(std::string_view key, std::string* value) const {
  if (empty()) return std::nullopt;
  const size_t hash = Map::hasher()(key);
  if (!pages_[0].MayHave(hash) && !pages_[1].MayHave(hash)) return std::nullopt;
  const MutexLock lock(mutex_);
  for (const Page* page : {newer_, older_}) {
    const auto found = page->latest.find(key, hash);
    if (found == page->latest.end()) continue;
    if (found->second) *value = *found->second;
    return found->second.has_value();
  }
  return std::nullopt;
}

RowChanges PendingRows::Between(std::string_view first, std::string_view limit,
                                absl::FunctionRef<void()> snapshot) const {
  RowChanges found(0);
  while (true) {
    uint64_t drain_steps = 0;
    if (!empty()) {
      const MutexLock lock(mutex_);
      drain_steps = drain_steps_;
      for (const Page* page : {newer_, older_}) {
        for (const auto& [key, value] : page->latest) {
          if (key < first || (!limit.empty() && key >= limit)) continue;
          if (page == newer_ || !newer_->latest.contains(key)) found.Add({key, value});
        }
      }
    }
    snapshot();
    // Otherwise it may have newer values than those that would be laid over it.
    if (found.bytes() == 0 || drain_steps_ == drain_steps) return found;
    found.Clear();
  }
}

}  // namespace hotrapfs::tiering
