#pragma once

#include <absl/functional/function_ref.h>

#include <array>
#include <atomic>
#include <cstdint>
#include <deque>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/mutex.h"
#include "base/write_version.h"

namespace hotrapfs::tiering {

// Copies of short ranges of the rows that RocksDB has, until its next write. Programs mostly look
// up neighbours, such as the names and inodes of one directory, and a scan of 64 rows costs about
// as much as eight lookups. All threads share them, since any may serve a program's next request.
// Thread-safe.
class RowWindows {
 public:
  using Visitor = absl::FunctionRef<bool(std::string_view key, std::string_view value)>;
  // Visits rows in order from `first`. Returns true only if it reached `limit`.
  using Scanner =
      absl::FunctionRef<bool(std::string_view first, std::string_view limit, Visitor visit)>;

  // Call before each write to RocksDB.
  WriteVersion::Scope BeginWrite() { return WriteVersion::Scope(version_); }

  // Whether the row exists, if a window covers its key.
  std::optional<bool> Find(std::string_view key, std::string* value);
  // After Find has missed: the same from a new window, if windows of that kind of row have been
  // repaying their scans. The kind is the key's first byte.
  std::optional<bool> Fill(std::string_view key, std::string* value, Scanner scan);

 private:
  // All rows from some key up to `limit`.
  struct Window {
    struct Row {
      uint16_t offset;  // in `bytes`
      uint16_t key_bytes;
      uint16_t value_bytes;
      bool used;  // only through atomic_ref, once the window is shared
    };

    std::string_view KeyOf(const Row& row) const { return {&bytes[row.offset], row.key_bytes}; }
    // Null if there is none.
    Row* Read(std::string_view key, std::string* value);
    void Load(std::string_view first, Scanner scan);

    std::string limit;
    std::string bytes;
    std::vector<Row> rows;
  };
  using Windows = std::map<std::string, Window, std::less<>>;  // by their first key

  // Where a new window from `key` must end: at the next one, or with its kind.
  std::string LimitAfter(std::string_view key);
  void Keep(std::string_view first, Window window, uint64_t version);

  WriteVersion version_;
  // For each kind: what its scans have cost, less what they have saved. A lost update is harmless.
  std::array<std::atomic<int>, 256> debts_{};

  SharedMutex mutex_;
  std::atomic<uint64_t> loaded_at_ = 0;  // the version of all windows; changed under the lock
  Windows windows_ GUARDED_BY(mutex_);
  std::deque<Windows::iterator> oldest_first_ GUARDED_BY(mutex_);
};

}  // namespace hotrapfs::tiering
