#pragma once

#include <absl/functional/function_ref.h>

#include <array>
#include <atomic>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/mutex.h"
#include "base/per_thread.h"

namespace hotrapfs::tiering {

// Copies of short ranges of the rows that RocksDB has, until its next write. Programs mostly look
// up neighbours, such as the names and inodes of one directory, and a scan of 64 rows costs about
// as much as eight lookups. Thread-safe.
class RowWindows {
 public:
  using Visitor = absl::FunctionRef<bool(std::string_view key, std::string_view value)>;
  // Visits rows in order from `first`. Returns true only if it reached `limit`.
  using Scanner =
      absl::FunctionRef<bool(std::string_view first, std::string_view limit, Visitor visit)>;

  // Keep one around each write to RocksDB, one at a time. No window is used meanwhile, since other
  // lookups may see the write before it returns.
  class WriteScope {
   public:
    explicit WriteScope(RowWindows& windows) : version_(windows.version_) { ++version_; }
    ~WriteScope() { ++version_; }
    WriteScope(const WriteScope&) = delete;
    WriteScope& operator=(const WriteScope&) = delete;

   private:
    std::atomic<uint64_t>& version_;
  };

  // Whether the row exists, if a window covers its key.
  std::optional<bool> Find(std::string_view key, std::string* value);
  // After Find has missed: the same from a new window, if windows of that kind of row have been
  // repaying their scans. The kind is the key's first byte.
  std::optional<bool> Fill(std::string_view key, std::string* value, Scanner scan);

 private:
  // All rows in [first, limit).
  struct Window {
    struct Row {
      uint16_t offset;  // in `bytes`
      uint16_t key_bytes;
      uint16_t value_bytes;
      bool used;
    };

    bool Covers(std::string_view key) const { return key >= first && key < limit; }
    std::string_view KeyOf(const Row& row) const { return {&bytes[row.offset], row.key_bytes}; }
    // Null if there is none.
    Row* Read(std::string_view key, std::string* value);
    void Load(Scanner scan);

    uint64_t version = 1;
    std::string first;
    std::string limit;
    std::string bytes;
    std::vector<Row> rows;
  };

  struct Set {
    Mutex mutex;  // only ever tried: a thread that finds it taken asks RocksDB
    std::array<Window, 8> windows GUARDED_BY(mutex);
    size_t next GUARDED_BY(mutex) = 0;
    // For each kind: what its scans have cost, less what they have saved.
    std::array<int16_t, 256> debts GUARDED_BY(mutex){};
  };

  std::atomic<uint64_t> version_ = 0;  // odd during a write
  PerThread<Set> sets_;
};

}  // namespace hotrapfs::tiering
