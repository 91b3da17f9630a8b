#pragma once

#include <rocksdb/env.h>

#include <cstdint>
#include <map>
#include <memory>
#include <vector>

#include "base/manual_clock.h"
#include "ralt/ralt.h"
#include "tiering/move/compaction_policy.h"
#include "tiering/space/space_plan.h"

namespace hotrapfs::sim {

// A store of equal files that are only read. The real RALT, on a RocksDB in memory, judges them;
// the real space plan sizes the fast tier; and the real compaction policy picks its victims. Tables
// are lists of numbers, moved as the Promoter and CrossTierCompaction move records. There is no
// DRAM cache, and no read is part of a sweep.
class SimulatedStore {
 public:
  struct Shape {
    uint64_t fast_size_bytes = 0;
    uint32_t files = 0;
    uint32_t file_bytes = 0;
    bool starts_full = false;  // of files that were written last; otherwise the fast tier is empty
    bool hinted_cache = true;
  };
  // In files.
  struct Totals {
    uint64_t misses = 0;
    uint64_t promoted = 0;
    uint64_t retained = 0;
  };

  explicit SimulatedStore(const Shape& shape);

  void Read(uint32_t file);
  const Totals& totals() const { return totals_; }

 private:
  using Files = std::vector<uint32_t>;
  enum class Place : uint8_t { kSlow, kPromotionCache, kFast };

  tiering::SpaceOutlook Outlook() const { return {plan_, use_}; }
  uint64_t BytesOf(const Files& files) const { return files.size() * shape_.file_bytes; }
  void Flush();
  void Promote(Files& files);
  bool MakeRoom(uint64_t bytes);
  void AddTable(const Files& files);
  void ReportSpace();

  const Shape shape_;
  const tiering::SpacePlan plan_;
  tiering::SpaceUse use_;
  ManualClock clock_;
  const std::unique_ptr<rocksdb::Env> env_;
  const std::unique_ptr<ralt::Ralt> ralt_;

  std::vector<Place> places_;
  Files promotion_cache_;
  std::map<uint64_t, Files> tables_;  // by number
  uint64_t next_table_ = 0;
  uint64_t reads_ = 0;
  Totals totals_;
};

}  // namespace hotrapfs::sim
