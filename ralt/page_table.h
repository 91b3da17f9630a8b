#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/status.h"
#include "ralt/access_summary.h"
#include "ralt/ralt.h"

namespace rocksdb {
class DB;
}

namespace hotrapfs::ralt {

// Pages of access summaries in a RocksDB instance of their own. It has no log and compacts only
// inside these calls, so it does nothing between them. For one thread at a time. After a failure
// it is good only for destroying.
class PageTable {
 public:
  using Pages = std::vector<std::pair<uint64_t, std::string>>;
  using PageVisitor = absl::FunctionRef<void(uint64_t page, std::string_view summaries)>;
  // May change the summary. False drops it.
  using SummaryFilter = std::function<bool(uint64_t key, AccessSummary& summary)>;

  static Result<std::unique_ptr<PageTable>> Open(const Options& options);
  // Removes the files of a table that is not open, as far as it can.
  static void Destroy(const Options& options);
  ~PageTable();

  // Both are empty if there is none.
  Result<std::string> ReadRow(std::string_view row);
  Result<std::string> ReadPage(uint64_t page);
  Status Scan(uint64_t first_page, uint64_t last_page, PageVisitor visit);

  // Merges the pages into those that exist, and replaces the other two rows, atomically and
  // durably. Empty `sweeps` leave that row as it is.
  Status Write(const Pages& pages, std::string_view state, std::string_view sweeps);
  // Merges the newer runs of files, if they have piled up or take much more than `summaries` need.
  Status CompactIfDue(uint64_t summaries);
  // Merges everything into one run, passing each summary through `filter` once.
  Status Rewrite(SummaryFilter filter);

  uint64_t DiskBytes() const;

 private:
  class Merger;
  class EvictionFilter;

  explicit PageTable(uint64_t fast_size_bytes);
  Status CompactDownTo(int level);

  const uint64_t fast_size_bytes_;
  const std::unique_ptr<EvictionFilter> eviction_filter_;
  std::unique_ptr<rocksdb::DB> db_;
};

}  // namespace hotrapfs::ralt
