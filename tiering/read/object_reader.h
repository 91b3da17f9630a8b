#pragma once

#include <array>
#include <atomic>
#include <memory>
#include <span>

#include "base/counter.h"
#include "base/helper_threads.h"
#include "base/mutex.h"
#include "base/worker.h"
#include "ralt/ralt.h"
#include "tiering/cache/dram_cache.h"
#include "tiering/cache/read_through.h"
#include "tiering/catalog/catalog.h"
#include "tiering/catalog/pin_set.h"
#include "tiering/database/database.h"
#include "tiering/disk/pacer.h"
#include "tiering/engine.h"
#include "tiering/options.h"
#include "tiering/read/promotion_cache.h"
#include "tiering/read/read_ahead.h"
#include "tiering/read/slow_load.h"
#include "tiering/read/sweep_detector.h"
#include "tiering/space/space_plan.h"
#include "tiering/table/record.h"

namespace hotrapfs::tiering {

// The name of an object in the DRAM cache: its id, below 16 bits of the fingerprint that it was
// found to have. So a hit needs no check of its own.
inline constexpr int kIdBits = 48;
constexpr ObjectId CacheId(ObjectId id, Fingerprint fingerprint) {
  return ObjectId{Number(id) | static_cast<uint64_t>(fingerprint) << kIdBits};
}

// The read path: DRAM cache, fast tier, promotion cache, slow tier. Thread-safe.
class ObjectReader {
 public:
  // What the reader uses. All of it must outlive the reader.
  struct Parts {
    const Options& options;
    const SpacePlan& plan;
    Catalog& catalog;
    Database& database;
    DramCache& cache;
    PromotionCache& promotions;
    PinSet& pins;
    Pacer& pacer;
    Worker& fetch_worker;  // woken to see whether reads saturate the slow disk
    // It is opened after the reader is made, and stays null in a read-only store.
    const std::unique_ptr<ralt::Ralt>& ralt;
    Counter& damaged_records;
    Counter& repaired_records;
  };

  explicit ObjectReader(const Parts& parts);

  // See Engine::Read.
  Status Read(ObjectId id, uint32_t offset, std::span<char> out, ReadKind kind,
              Fingerprint expected);

  // See Engine::Prefetch.
  PrefetchHandle Prefetch(std::span<const ObjectId> ids);

  // What an object is likely to take on the fast tier, by how well recent ones compressed.
  uint32_t EstimateFastBytes(uint32_t object_bytes) const;

  SlowLoad& slow_load() { return slow_load_; }
  void Report(Stats& stats) const;

 private:
  using FileRef = ReadAhead::FileRef;

  // More than a disk or a network filesystem gains from. Further reads queue.
  static constexpr size_t kMostSlowReaders = 128;

  // One read, and what it finds out on its way.
  struct Request {
    Status Verify(std::string_view whole) const;
    Status CopyFrom(std::string_view object);
    // Empty after ReadPart.
    std::string_view whole_object() const {
      return object_bytes == out.size() ? std::string_view(out.data(), out.size()) : object;
    }
    ObjectId cache_id() const { return CacheId(id, expected); }
    bool feeds_caches() const { return kind == ReadKind::kUser && !pattern.sweep; }
    bool counts_as_access() const { return feeds_caches() || swept_often || healed; }

    const ObjectId id;
    const uint32_t offset;
    const std::span<char> out;
    const ReadKind kind;
    const Fingerprint expected;
    ReadPattern pattern;
    bool swept_often = false;  // sweeps keep coming back to it: a working set after all
    bool healed = false;       // its fast copy was damaged
    bool logged = false;       // RALT has heard of it
    std::optional<RecordPointer> pointer;
    uint32_t object_bytes = 0;
    std::string object;  // the whole of it, if that had to be decoded and is not `out`
  };

  // What served a read of a table.
  enum class Source {
    kDramCache,
    kFastDisk,  // also through its read-ahead
    kSlowReadAhead,
    kSlowDisk,
  };

  bool read_only() const { return IsReadOnly(parts_.options.mode); }
  Instant Now() const { return parts_.options.clock->Now(); }

  Status Lookup(Request& request, Catalog::Location& location);
  Result<bool> ReadFromLog(Request& request);
  Status ReadFromFast(Request& request, const Table& table);
  Status ReadFromSlow(Request& request, const Table& table);
  Status HealFastCopy(Request& request, const Status& failure);
  Result<Source> ReadFromTable(Request& request, const Table& table);
  // Reads only `range` of a plain record on the fast disk.
  Result<Source> ReadPart(Request& request, const TableFile& file, const RecordPointer& pointer,
                          FrameRange range);
  Result<Source> ReadRecord(Request& request, const FileRef& file, const RecordPlace& place);
  void OfferToCache(const Request& request, const RecordPointer& pointer, Tier tier);
  void CountRead(Source source);
  Result<RecordPlace> Locate(const Request& request, const TableFile& file);
  Result<Index> SlowIndexPageFromTable(const TableFile& file, size_t page);
  Status Decode(Request& request, std::string_view record);
  void OfferForPromotion(Request& request, std::string_view object);
  void LogAccess(Request& request, bool slow);

  const Parts parts_;
  SweepDetector sweeps_;
  Prefetcher prefetcher_;
  ReadAhead fast_ahead_;
  ReadAhead slow_ahead_;
  SlowLoad slow_load_;
  // The kernel asks for several parts of a file at once; only the first should reach the disk.
  std::array<Mutex, 1024> slow_read_mutexes_;
  HelperThreads slow_readers_{"slow-read", kMostSlowReaders};
  std::atomic<uint32_t> stored_per_mille_ = 1000;  // how well recent objects compressed

  Counter dram_reads_;
  Counter fast_reads_;
  Counter promotion_cache_reads_;
  Counter read_ahead_reads_;
  Counter slow_reads_;
  Counter swept_reads_;
  Counter hinted_reads_;
  Counter slow_index_reads_;
};

}  // namespace hotrapfs::tiering
