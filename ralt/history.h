#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "base/clock.h"
#include "base/id_set.h"
#include "ralt/access_buffer.h"
#include "ralt/format.h"
#include "ralt/page_table.h"

namespace hotrapfs::ralt {

// Every key's access summary: the table, behind a write-back buffer in which the reads of one key
// add up. A table that fails is dropped, and the buffer alone serves until Reopen succeeds.
// For one thread at a time.
class History {
 public:
  explicit History(Options options);

  // Opens what an earlier mount saved, or else a new table.
  Admission::State Open();
  // Tries a new table if there is none and the back-off has passed. True if it made one.
  bool Reopen();
  bool has_table() const { return table_ != nullptr; }

  // Buffers a summary for each key, and returns how many had none. Only the keys that are not in
  // `hot` need their past, and so cost a lookup.
  using IsHot = absl::FunctionRef<bool(uint64_t key)>;
  uint64_t Prepare(std::span<const LoggedAccess> accesses, IsHot is_hot);
  // The buffered summary, valid until the next call.
  AccessSummary& At(uint64_t key) { return buffered_[key]; }
  void Forget(const IdSet& keys);

  bool unsaved() const { return !buffered_.empty() || !forgotten_.empty(); }
  bool full() const { return buffered_.size() >= capacity_; }
  // Empties the buffer into the table.
  void Save(const Admission::State& state);
  // `summaries` is about how many keys have one.
  void CompactIfDue(uint64_t summaries);
  // Both see only what has been saved, and return false if there is no table, or no longer one.
  bool Scan(SummaryVisitor visit);
  bool Rewrite(PageTable::SummaryFilter filter);
  // The keys in the window, saved or not.
  IdSet Recent(uint64_t first, uint64_t limit, Moment now);

  uint64_t DemandBytes() const;
  uint64_t resets() const { return resets_; }

 private:
  Result<Admission::State> OpenTable();
  std::string SavedPage(uint64_t page);
  void BufferErasures();
  PageTable::Pages BufferedPages() const;
  // Drops the table unless `status` is success, and returns whether it is.
  bool KeepTableIfOk(const Status& status);

  const Options options_;
  const size_t capacity_;
  std::unique_ptr<PageTable> table_;
  absl::flat_hash_map<uint64_t, AccessSummary> buffered_;
  IdSet forgotten_;  // their saved summaries no longer count
  uint64_t resets_ = 0;
  Duration back_off_{};
  Instant retry_at_;
};

}  // namespace hotrapfs::ralt
