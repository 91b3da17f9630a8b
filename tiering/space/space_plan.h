#pragma once

#include <cstdint>

// The arithmetic of fast space, apart from all waiting and I/O.
namespace hotrapfs::tiering {

// Sizes that follow from fast_size.
struct SpacePlan {
  static SpacePlan For(uint64_t fast_size_bytes, uint64_t slow_capacity_bytes, bool write_guided);

  uint64_t size_bytes = 0;  // fast_size

  // How large things grow.
  uint64_t bulk_bytes = 0;        // a table of new objects
  uint64_t scattered_bytes = 0;   // a table of promoted and retained objects
  uint64_t slow_table_bytes = 0;  // a slow table
  uint64_t log_bytes = 0;         // the log, before its memtables are flushed
  uint64_t compaction_bytes = 0;  // the inputs of one compaction of rows
  uint64_t promotion_bytes = 0;   // the promotion cache, in DRAM

  // The parts of fast_size that hold no data.
  // For what the ledger cannot count: the directories and extent trees of the filesystem below.
  uint64_t unmetered_bytes = 0;
  // Always kept free, because freeing space means writing a table of retained objects first.
  uint64_t headroom_bytes = 0;
  // Freed before anyone asks for it, so that writers seldom wait.
  uint64_t free_ahead_bytes = 0;
  // The gap kept between file data and metadata, so that neither starves the other.
  uint64_t metadata_gap_bytes = 0;
  // The ballast file, which is deleted when another program fills the disk.
  uint64_t ballast_bytes = 0;

  bool write_guided = true;

  // What must stay free or droppable, so that logs, flushes and compactions never wait for the
  // slow disk. The log counts twice: as itself, and as the tables that its flush writes.
  uint64_t working_space_bytes() const { return headroom_bytes + compaction_bytes + 2 * log_bytes; }
  uint64_t metadata_limit_bytes() const;
  // What preallocating this much takes of the slow disk: the data, and a margin for its metadata.
  uint64_t PreallocationCost(uint64_t bytes) const;
};

// What the two disks hold and have promised.
struct SpaceUse {
  // Files in the fast directory.
  uint64_t table_bytes = 0;
  uint64_t row_bytes = 0;  // the database's tables and manifest
  uint64_t log_bytes = 0;
  uint64_t other_bytes = 0;  // RALT, the ballast and the label
  // Parts of table_bytes.
  uint64_t backed_bytes = 0;    // tables that may be dropped, as the slow tier has their objects
  uint64_t hot_bytes = 0;       // of those, what should stay
  uint64_t unbacked_bytes = 0;  // tables that may not
  uint64_t pinned_bytes = 0;
  // Promises.
  uint64_t reserved_bytes = 0;
  uint64_t imminent_bytes = 0;
  uint64_t preallocated_bytes = 0;   // see Engine::SetPreallocated
  uint64_t preallocating_bytes = 0;  // about to be preallocated
  uint64_t compaction_bytes = 0;     // inputs of the compactions under way
  uint64_t ralt_bytes = 0;
  // The most that the fast directory could hold before its disk is full.
  uint64_t fast_disk_bytes = UINT64_MAX;
  uint64_t slow_free_bytes = 0;
  uint64_t snapshot_row_bytes = 0;  // of the safepoint, which snapshots keep the next from freeing
  uint64_t compactions = 0;         // that have asked for room so far

  uint64_t used_bytes() const { return table_bytes + row_bytes + log_bytes + other_bytes; }
};

// A plan applied to a moment. Rooms are signed: below zero, that much must be freed.
class SpaceOutlook {
 public:
  SpaceOutlook(const SpacePlan& plan, const SpaceUse& use) : plan_(plan), use_(use) {}

  const SpacePlan& plan() const { return plan_; }
  const SpaceUse& use() const { return use_; }

  // fast_size, or less if the disk is nearly full.
  int64_t limit() const;
  // What flushes and compactions are about to need. This is HHZS's write-guided placement: the
  // figure comes from the log and the compactions under way, not from their worst case.
  int64_t demand() const;

  // Free now and promised to nobody.
  int64_t free_room() const;
  // For a new table, now.
  int64_t table_room() const;
  // For a commit, now.
  int64_t log_room() const;
  // For more rows, if every backed table were dropped.
  int64_t row_room() const;
  // For more data, if every backed table were dropped.
  int64_t safe_data_room() const;
  // For more data, if only cold records were dropped.
  int64_t cold_data_room() const;
  // For more data on the slow disk, leaving enough to take a safepoint and to rewrite a table.
  int64_t slow_room() const;
  // The same for data whose room was preallocated, which slow_room leaves out.
  int64_t preallocated_room() const;
  // Whether more rows would take what was preallocated. They may use half of its margin.
  bool rows_threaten_preallocated() const;

  bool metadata_full() const { return use_.row_bytes > plan_.metadata_limit_bytes(); }
  uint64_t pin_limit() const;
  uint64_t hot_capacity() const;
  // For promotions that displace nothing.
  uint64_t spare_room() const;

  // Whether to wake the slow disk for a batch, and whether to go on once it is awake.
  bool ShouldStartDemotion() const;
  bool ShouldContinueDemotion() const;

 private:
  uint64_t DataCapacity() const;

  SpacePlan plan_;
  SpaceUse use_;
};

}  // namespace hotrapfs::tiering
