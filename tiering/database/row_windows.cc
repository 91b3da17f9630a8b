#include "tiering/database/row_windows.h"

#include <algorithm>
#include <utility>

#include "base/units.h"

namespace hotrapfs::tiering {
namespace {

// git status, for one, looks up twenty parts of a tree at a time, each with names and inodes.
constexpr size_t kMostWindows = 256;
constexpr size_t kMostWindowRows = 64;
constexpr size_t kMostWindowBytes = 8 * kKiB;

// A hit saves one lookup, and a scan costs eight. While a kind is in debt, each miss pays off a
// little, so that random lookups make one scan in 512 and notice when they turn local.
constexpr int kMissPays = 1;
constexpr int kHitPays = 64;
constexpr int kScanCosts = 8 * kHitPays;
constexpr int kMostScanCredit = 8 * kScanCosts;

void Pay(std::atomic<int>& debt, int amount) {
  const int before = debt.load(std::memory_order_relaxed);
  const int after = std::max(before - amount, -kMostScanCredit);
  if (after != before) debt.store(after, std::memory_order_relaxed);
}

uint8_t KindOf(std::string_view key) { return static_cast<uint8_t>(key.front()); }

}  // namespace

RowWindows::Window::Row* RowWindows::Window::Read(std::string_view key, std::string* value) {
  const auto row = std::ranges::lower_bound(rows, key, {}, [&](const Row& r) { return KeyOf(r); });
  if (row == rows.end() || KeyOf(*row) != key) return nullptr;
  value->assign(bytes, row->offset + row->key_bytes, row->value_bytes);
  return &*row;
}

// Lowers `limit` to where the scan stops.
void RowWindows::Window::Load(std::string_view first, Scanner scan) {
  std::optional<std::string> left_out;
  const bool complete = scan(first, limit, [&](std::string_view key, std::string_view value) {
    if (rows.size() == kMostWindowRows ||
        bytes.size() + key.size() + value.size() > kMostWindowBytes) {
      left_out = key;
      return false;
    }
    rows.push_back({static_cast<uint16_t>(bytes.size()), static_cast<uint16_t>(key.size()),
                    static_cast<uint16_t>(value.size()), false});
    bytes.append(key).append(value);
    return true;
  });
  if (left_out) {
    limit = *left_out;
  } else if (!complete) {
    limit = rows.empty() ? std::string(first) : std::string(KeyOf(rows.back())) + '\0';
  }
}

std::optional<bool> RowWindows::Find(std::string_view key, std::string* value) {
  if (!version_.IsCurrent(loaded_at_)) return std::nullopt;
  const ReaderLock lock(mutex_);
  const auto after = windows_.upper_bound(key);
  if (after == windows_.begin()) return std::nullopt;
  Window& window = std::prev(after)->second;
  if (key >= window.limit) return std::nullopt;
  Window::Row* const row = window.Read(key, value);
  // The DRAM cache would have served a row that is read again.
  if (row == nullptr || !std::atomic_ref(row->used).exchange(true, std::memory_order_relaxed)) {
    Pay(debts_[KindOf(key)], kHitPays);
  }
  return row != nullptr;
}

std::optional<bool> RowWindows::Fill(std::string_view key, std::string* value, Scanner scan) {
  const uint64_t version = version_.value();
  if (key.empty() || KindOf(key) == UINT8_MAX || !version_.IsCurrent(version)) return std::nullopt;
  std::atomic<int>& debt = debts_[KindOf(key)];
  if (debt > 0) {
    Pay(debt, kMissPays);
    return std::nullopt;
  }
  debt += kScanCosts;

  Window window{.limit = LimitAfter(key)};
  window.Load(key, scan);
  if (key >= window.limit) return std::nullopt;
  Window::Row* const row = window.Read(key, value);
  const bool exists = row != nullptr;
  if (exists) row->used = true;
  Keep(key, std::move(window), version);
  return exists;
}

std::string RowWindows::LimitAfter(std::string_view key) {
  std::string limit(1, static_cast<char>(KindOf(key) + 1));
  const ReaderLock lock(mutex_);
  const auto next = windows_.upper_bound(key);
  if (version_.IsCurrent(loaded_at_) && next != windows_.end()) return std::min(limit, next->first);
  return limit;
}

void RowWindows::Keep(std::string_view first, Window window, uint64_t version) {
  const MutexLock lock(mutex_);
  if (!version_.IsCurrent(version)) return;
  if (loaded_at_ != version) {
    oldest_first_.clear();
    windows_.clear();
    loaded_at_ = version;
  }
  if (windows_.size() == kMostWindows) {
    windows_.erase(oldest_first_.front());
    oldest_first_.pop_front();
  }
  const auto [kept, added] = windows_.emplace(first, std::move(window));
  if (added) oldest_first_.push_back(kept);
}

}  // namespace hotrapfs::tiering
