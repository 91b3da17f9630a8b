#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "base/clock.h"
#include "base/id_set.h"
#include "ralt/format.h"
#include "ralt/hot_set.h"
#include "ralt/page_table.h"

namespace hotrapfs::ralt {

// Every key's access summary: the table, behind a write-back buffer in which the reads of one key
// add up. A table that fails is dropped, and the buffer alone serves until Reopen succeeds.
// For one thread at a time.
class History {
 public:
  struct Saved {
    Admission::State admission;
    SweepHistory::Passes passes;
    HotSet hot_in_old_format;  // if the table had it. Such a table is dropped.
  };

  explicit History(Options options);

  // Opens what an earlier mount saved, or else a new table.
  Saved Open();
  // Tries a new table if there is none and the back-off has passed. True if it made one.
  bool Reopen();
  bool has_table() const { return table_ != nullptr; }

  // Buffers the summaries of keys that are about to change, reading each page once.
  void Prepare(std::vector<uint64_t> keys);
  // The summary to change, valid until the next call.
  AccessSummary& At(uint64_t key);
  AccessSummary Find(uint64_t key);
  void Forget(const IdSet& keys);

  bool unsaved() const { return !buffered_.empty() || !forgotten_.empty(); }
  bool full() const { return buffered_.size() >= capacity_; }
  // Empties the buffer into the table.
  void Save(const Admission::State& state, const SweepHistory::Passes* changed_passes);
  // `summaries` is about how many keys have one.
  void CompactIfDue(uint64_t summaries);
  // Both see only what has been saved, and return false if there is no table, or no longer one.
  bool Scan(SummaryVisitor visit);
  bool Rewrite(PageTable::SummaryFilter filter);
  // The keys that were read lately, saved or not.
  IdSet Recent(uint64_t first, uint64_t limit, Tick now);

  uint64_t DemandBytes() const;
  uint64_t resets() const { return resets_; }

 private:
  Result<Saved> OpenTable();
  Result<Saved> TakeHotKeysOfVersion1();
  // Valid until the next call.
  std::string_view SavedPage(uint64_t page);
  AccessSummary FindSaved(uint64_t key);
  void BufferErasures();
  PageTable::Pages BufferedPages() const;
  // Drops the table unless `status` is success, and returns whether it is.
  bool KeepTableIfOk(const Status& status);

  const Options options_;
  const size_t capacity_;
  std::unique_ptr<PageTable> table_;
  absl::flat_hash_map<uint64_t, AccessSummary> buffered_;
  IdSet forgotten_;                                         // their saved summaries no longer count
  absl::flat_hash_map<uint64_t, std::string> saved_pages_;  // some that were read lately
  uint64_t resets_ = 0;
  Duration back_off_{};
  Instant retry_at_;
};

}  // namespace hotrapfs::ralt
