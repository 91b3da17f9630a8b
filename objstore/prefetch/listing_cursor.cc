#include "objstore/prefetch/listing_cursor.h"

#include <sys/stat.h>

namespace hotrapfs::objstore {
namespace {

// Files that are hot, large or in the kernel's cache may lie between two that were read cold.
constexpr size_t kMostFilesSkipped = 8;

}  // namespace

void ListingCursor::Advance(const RowStore& rows, absl::FunctionRef<bool(InodeId)> visit) {
  if (std::exchange(at_end_, true)) return;
  const auto step = [&](const Entry& entry) {
    next_cookie_ = entry.cookie + 1;
    (next_name_ = entry.name).push_back('\0');
    at_end_ = entry.type != S_IFREG || visit(entry.id);
    return at_end_;
  };
  if (order_ == Order::kName) {
    std::ignore = rows.ScanEntriesByName(directory_, std::string(next_name_), step);
  } else if (const Result<Inode> directory = rows.GetDirectory(directory_); directory.ok()) {
    std::ignore = rows.ScanEntries(*directory, next_cookie_, step);
  }
}

bool ListingCursor::Seek(const RowStore& rows, std::span<const InodeId> files, size_t most,
                         size_t* seen) {
  const size_t limit = *seen + most;
  size_t found = 0;
  size_t skipped = 0;
  Advance(rows, [&](InodeId file) {
    ++*seen;
    if (file == files[found]) {
      skipped = 0;
      return ++found < files.size();
    }
    if (++skipped > kMostFilesSkipped) found = 0;
    return found > 0 || *seen < limit;
  });
  return found == files.size();
}

}  // namespace hotrapfs::objstore
