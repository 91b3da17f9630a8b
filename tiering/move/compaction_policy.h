#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

// Which tables to drop, merge or rewrite. Pure functions; they answer with positions in their
// input.
namespace hotrapfs::tiering {

// A fast table, as a cross-tier compaction sees it.
struct Candidate {
  uint64_t number = 0;  // lower is older
  uint64_t file_bytes = 0;
  uint64_t hot_bytes = 0;  // including the pinned ones
  uint64_t pinned_bytes = 0;
  bool backed = false;
  uint64_t trial_bytes = 0;
};

enum class Retain { kHot, kPinned, kNothing };

// Whom the room is for. Writers get the room of objects on trial rather than wake the slow disk.
enum class RoomFor { kWriters, kPromotion };

struct Eviction {
  std::vector<size_t> victims;  // all backed
  Retain retain = Retain::kHot;
  bool wants_demotion = false;  // a table that is not backed yet would be a better victim
};

// Frees about `shortage_bytes`, retaining at most about `retention_bytes`, by HotRAP's cost-benefit
// score: cold bytes freed, over bytes read and written. Only for an `urgent` shortage does it make
// do with a poor victim and, if everything is hot, fall back to the oldest table.
Eviction ChooseEviction(const std::vector<Candidate>& tables, uint64_t shortage_bytes,
                        uint64_t retention_bytes, bool urgent,
                        RoomFor room_for = RoomFor::kWriters);

struct Occupancy {
  uint64_t record_bytes = 0;
  uint64_t needed_bytes = 0;
  uint64_t needed_records = 0;
};

struct RewriteRules {
  uint64_t target_bytes = 0;  // of the table that results
  double dead_share = 0;      // at which a table is worth rewriting
  size_t small_tables = 0;    // so many small neighbours are worth merging
};

// A table is small below this part of the full size. Merging larger ones would write most objects
// twice, and save few lookups or seeks.
inline constexpr uint64_t kSmallTableDivisor = 4;
// Bounds the index rows that one commit adds.
inline constexpr uint64_t kMaxRecordsPerTable = 128 * 1024;

// Neighbours among tables in key order that are worth rewriting as one; none if there are none.
std::vector<size_t> ChooseRewrite(const std::vector<Occupancy>& tables, const RewriteRules& rules);

// The same for tables that overlap, where each lookup pays for their number. It merges those of
// like size, so that a record is rewritten only a few times on its way into a full table.
std::vector<size_t> ChooseMerge(const std::vector<Occupancy>& tables, const RewriteRules& rules);

}  // namespace hotrapfs::tiering
