#include "tiering/database/row_windows.h"

#include <algorithm>
#include <utility>

#include "base/units.h"

namespace hotrapfs::tiering {
namespace {

constexpr size_t kMostWindowRows = 64;
constexpr size_t kMostWindowBytes = 8 * kKiB;

// A hit saves one lookup, and a scan costs eight. While a kind is in debt, each miss pays off a
// little, so that random lookups make one scan in 512 and notice when they turn local.
constexpr int kMissPays = 1;
constexpr int kHitPays = 64;
constexpr int kScanCosts = 8 * kHitPays;
constexpr int kMostScanCredit = 8 * kScanCosts;

void Pay(int16_t& debt, int amount) {
  debt = static_cast<int16_t>(std::max(debt - amount, -kMostScanCredit));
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
void RowWindows::Window::Load(Scanner scan) {
  bytes.clear();
  rows.clear();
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
    limit = rows.empty() ? first : std::string(KeyOf(rows.back())) + '\0';
  }
}

std::optional<bool> RowWindows::Find(std::string_view key, std::string* value) {
  const uint64_t version = version_;
  Set& set = sets_.mine();
  if (version % 2 != 0 || !set.mutex.try_lock()) return std::nullopt;
  const MutexLock lock(set.mutex, std::adopt_lock);
  for (Window& window : set.windows) {
    if (window.version != version || !window.Covers(key)) continue;
    Window::Row* const row = window.Read(key, value);
    // The DRAM cache would have served a row that is read again.
    if (row == nullptr || !std::exchange(row->used, true)) Pay(set.debts[KindOf(key)], kHitPays);
    return row != nullptr;
  }
  return std::nullopt;
}

std::optional<bool> RowWindows::Fill(std::string_view key, std::string* value, Scanner scan) {
  const uint64_t version = version_;
  Set& set = sets_.mine();
  if (key.empty() || KindOf(key) == UINT8_MAX) return std::nullopt;
  if (version % 2 != 0 || !set.mutex.try_lock()) return std::nullopt;
  const MutexLock lock(set.mutex, std::adopt_lock);
  int16_t& debt = set.debts[KindOf(key)];
  if (debt > 0) {
    Pay(debt, kMissPays);
    return std::nullopt;
  }
  debt += kScanCosts;

  Window& window = set.windows[set.next++ % set.windows.size()];
  window.version = version;
  window.first = key;
  window.limit.assign(1, static_cast<char>(KindOf(key) + 1));
  for (const Window& other : set.windows) {
    if (other.version == version && other.first > key && other.first < window.limit) {
      window.limit = other.first;
    }
  }
  window.Load(scan);
  if (!window.Covers(key)) return std::nullopt;
  Window::Row* const row = window.Read(key, value);
  if (row != nullptr) row->used = true;
  return row != nullptr;
}

}  // namespace hotrapfs::tiering
