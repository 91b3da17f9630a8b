#include "objstore/prefetch/order_detector.h"

#include <algorithm>

#include "base/blocking.h"

namespace hotrapfs::objstore {
namespace {

using Order = ListingCursor::Order;

constexpr size_t kMostDirectories = 32;
constexpr size_t kReadsInOrder = 3;
// A longer directory takes several searches, each of which goes on from the one before.
constexpr size_t kMostFilesSearched = 4096;
constexpr size_t kFilesAtStart = 32;
// Looking at a file takes about 0.3 microseconds, so random readers lose about 1% of a core.
constexpr std::chrono::microseconds kPausePerFileSearched(30);
constexpr std::chrono::seconds kMostPauseOwed(1);

}  // namespace

std::optional<ListingCursor> OrderDetector::NoteRead(const Inode& file) {
  const auto known = std::find_if(directories_.begin(), directories_.end(),
                                  [&](const Directory& other) { return other.id == file.parent; });
  if (known != directories_.end()) {
    directories_.splice(directories_.begin(), directories_, known);
  } else {
    if (directories_.size() == kMostDirectories) directories_.pop_back();
    directories_.push_front(
        {file.parent, {}, {{{file.parent, Order::kListing}, {file.parent, Order::kName}}}});
  }
  Directory& directory = directories_.front();
  std::vector<InodeId>& files = directory.files;
  if (!files.empty() && files.back() == file.id) return std::nullopt;
  if (files.size() == kReadsInOrder) files.erase(files.begin());
  files.push_back(file.id);
  const Instant now = rows_.clock().Now();
  if (files.size() < kReadsInOrder || searches_paid_until_ > now + kMostPauseOwed)
    return std::nullopt;

  AboutToBlock();
  size_t seen = 0;
  for (ListingCursor& cursor : directory.cursors) {
    if (cursor.Seek(rows_, files, kMostFilesSearched, &seen)) {
      ListingCursor found = std::move(cursor);
      directories_.pop_front();
      return found;
    }
    if (cursor.at_end()) cursor = {file.parent, cursor.order()};
  }
  searches_paid_until_ =
      std::max(searches_paid_until_, now) + static_cast<int64_t>(seen) * kPausePerFileSearched;
  return std::nullopt;
}

std::optional<ListingCursor> OrderDetector::FindAtStart(const Inode& file, Order preferred) const {
  std::optional<ListingCursor> nearest;
  size_t most = kFilesAtStart;
  for (const Order order :
       {preferred, preferred == Order::kName ? Order::kListing : Order::kName}) {
    ListingCursor cursor(file.parent, order);
    size_t seen = 0;
    if (most == 0 || !cursor.Seek(rows_, {&file.id, 1}, most, &seen)) continue;
    nearest = std::move(cursor);
    most = seen - 1;
  }
  return nearest;
}

}  // namespace hotrapfs::objstore
