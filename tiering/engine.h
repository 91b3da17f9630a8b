#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/id_set.h"
#include "base/status.h"
#include "tiering/fingerprint.h"
#include "tiering/object_id.h"
#include "tiering/options.h"
#include "tiering/record_pointer.h"
#include "tiering/reservation.h"
#include "tiering/snapshots.h"
#include "tiering/stats.h"
#include "tiering/transaction.h"

namespace hotrapfs::tiering {

enum class Intent {
  kGrow,  // adds rows: ENOSPC once metadata fills the fast tier
  kKeep,  // deletes, changes rows in place, or stores reserved data: a full store accepts it
};

enum class ReadKind {
  kUser,      // counts towards hotness, caching and read-ahead
  kBulk,      // an export or the like: reads ahead, and leaves no other trace
  kSnapshot,  // as kBulk, and also finds removed objects that a snapshot still needs
  kFastOnly,  // leaves no trace, and gives EWOULDBLOCK rather than touch the slow disk
};

// A fault that Scrub found in the engine's own files, in words for people.
struct Fault {
  std::string description;
  bool repaired = false;
};

// How far an online scrub has come, and what it has found since it began.
struct ScrubProgress {
  static constexpr size_t kMaxFaultsListed = 100;

  bool complete = false;
  ScrubTotals totals;
  uint64_t expected_bytes = 0;  // about what totals.verified_bytes will come to
  std::vector<Fault> faults;
  IdSet lost;  // objects without a sound copy
};

// What opening a store found, and in OpenMode::kRepair or kSalvage did about it.
struct OpenReport {
  std::vector<Fault> faults;
  // Some commits or rows are gone, so rows may be missing, or older than others.
  bool rows_lost = false;
  // Tables were taken in whole. So objects that no row mentions are to be expected, and no fault.
  bool tables_adopted = false;
  // Commits are gone from the middle of the log, so a row may have outlived a change that the rows
  // around it reflect.
  bool commits_lost = false;
  // Ids may name other objects than the rows mean, which only reading them all can tell.
  bool objects_suspect = false;
  // If rows are lost: the objects from this id on came after the safepoint.
  uint64_t first_unprotected = UINT64_MAX;
};

// Keeps prefetched objects in memory. It must not outlive its engine.
using PrefetchHandle = std::shared_ptr<const void>;

// An object, and where Engine::Locate found it.
struct LocatedObject {
  ObjectId id{};
  RecordPointer place;
};

// Hears how much of a long job is done, in the job's own units; false cancels it with ECANCELED.
using Progress = absl::FunctionRef<bool(uint64_t done, uint64_t total)>;

// One LSM-tree across two directories. It stores rows, which are small, ordered, mutable and
// always on the fast disk, and objects, which are immutable and move between the disks.
// Thread-safe. Every call that changes a read-only engine gives EROFS.
class Engine {
 public:
  // Refuses, having written nothing, directories that are missing, swapped, foreign, too new, out
  // of step or in use (EBUSY). The message names the cause and the remedy.
  static Result<std::unique_ptr<Engine>> Open(const Options& options);

  // Rebuilds an empty fast directory from the last safepoint, and returns that moment. The store
  // then also holds objects that its rows do not mention, for the caller to remove.
  static Result<WallTime> Recover(const Options& options, Progress progress);

  // Closes if need be.
  virtual ~Engine() = default;
  // Makes everything durable and unlocks the directories. No other call may overlap or follow it.
  virtual Status Close() = 0;

  // Rows. Get returns whether the row exists. Scan visits a snapshot of [first, limit) in order
  // until `visit` returns false; ScanBackwards does so from the other end.
  using RowVisitor = absl::FunctionRef<bool(std::string_view key, std::string_view value)>;
  virtual Result<bool> Get(std::string_view key, std::string* value) = 0;
  virtual Status Scan(std::string_view first, std::string_view limit, RowVisitor visit) = 0;
  virtual Status ScanBackwards(std::string_view first, std::string_view limit,
                               RowVisitor visit) = 0;

  // Fills `out` from `offset` in the object. ENOENT if the object is gone, EBADMSG if no copy of it
  // is sound, ERANGE if it is too short, EIO if its disk fails.
  // A copy that does not have the `expected` fingerprint is not sound.
  virtual Status Read(ObjectId id, uint32_t offset, std::span<char> out, ReadKind kind,
                      Fingerprint expected) = 0;
  Status Read(ObjectId id, uint32_t offset, std::span<char> out, ReadKind kind) {
    return Read(id, offset, out, kind, Fingerprint::kUnknown);
  }

  // Says which objects will be read next, in order. Those that only the slow tier has are fetched
  // in the background with as few requests as possible, and stay in memory as long as the handle
  // does.
  virtual PrefetchHandle Prefetch(std::span<const ObjectId> ids) = 0;

  // Where the copy lies that Read would use, without touching the slow disk. Sorting by table and
  // offset gives the order of the disks. The table is 0 if none is known to have the object.
  virtual RecordPointer Locate(ObjectId id) const = 0;
  // Gives `visit` each of `objects` in turn, reading neighbours in one request, and leaving no
  // trace. It gives no bytes for one that is damaged or has moved: ask Read for that one.
  using LocatedVisitor = absl::FunctionRef<Status(size_t index, std::optional<std::string_view>)>;
  virtual Status ReadInOrder(std::span<const LocatedObject> objects, LocatedVisitor visit) = 0;

  // Promises room for data that the caller will store soon; keep it until that has committed. This
  // is the back-pressure: it waits while the fast tier is being drained, and gives ENOSPC or EIO
  // if that cannot help. Hold no lock that a reader or a commit needs.
  virtual Result<Reservation> Reserve(uint64_t bytes) = 0;
  // The same for data that is only nice to have: nothing, if it would have to wait.
  virtual std::optional<Reservation> TryReserve(uint64_t bytes) = 0;
  // Reserve, for objects that take the place of larger ones. A full store still grants about
  // bulk_bytes in this way, since that is how it gets room again.
  virtual Result<Reservation> ReserveToShrink(uint64_t bytes) = 0;
  // Keeps room on the slow disk for `total_bytes` of data that may come at any time, and that
  // only ReservePreallocated can use. It replaces the last total, and is forgotten at Close.
  virtual void SetPreallocated(uint64_t total_bytes) = 0;
  // Reserves the room for raising that total, or gives ENOSPC. Keep the reservation until
  // SetPreallocated has the new total.
  virtual Result<Reservation> ReserveToPreallocate(uint64_t more_bytes) = 0;
  // Reserve, for data whose room was preallocated. Lower the total once that data has committed.
  virtual Result<Reservation> ReservePreallocated(uint64_t bytes) = 0;
  // How many bytes to gather for one BulkWriter. Keep no more than three times that reserved.
  virtual uint64_t bulk_bytes() const = 0;
  // For up to `count` objects of `bytes` in all, which the caller has reserved.
  virtual Result<std::unique_ptr<BulkWriter>> BeginBulk(uint64_t count, uint64_t bytes) = 0;
  // Waits for room in the log, then for the transaction before it. Whoever holds a BulkWriter
  // must use kKeep: a full store would wait for that writer to finish.
  virtual Result<std::unique_ptr<Transaction>> Begin(Intent intent) = 0;
  // Makes all earlier commits survive a power cut. Concurrent calls share one flush of the disk.
  virtual Status Sync() = 0;

  // Brings the slow directory up to now and frees the space that this releases.
  virtual Status TakeSafepoint() = 0;
  virtual Snapshots& snapshots() = 0;

  // From memory.
  virtual Tier Where(ObjectId id) const = 0;
  // `heir` takes the place of `predecessor`, and starts as hot as that is. A write that is a use
  // also counts as a read. Call it before committing the predecessor's removal, or else call
  // KeepHeatForHeir then. Both are hints that never wait, and may be given inside a transaction.
  enum class Write { kUse, kNoUse };
  virtual void PassHeat(ObjectId predecessor, ObjectId heir, uint32_t heir_bytes, Write write) = 0;
  virtual void KeepHeatForHeir(ObjectId predecessor) = 0;
  // Fetches the objects and makes them hot. ENOSPC, with the numbers, if they cannot fit.
  virtual Status Warm(const IdSet& ids, Progress progress) = 0;
  // Leaves the objects on the slow tier alone, except those that are pinned.
  virtual Status Evict(const IdSet& ids) = 0;
  // Lays the objects down on the slow disk in this order, unless they nearly are. It works a table
  // at a time, so what it has done stays done if it is cancelled.
  virtual Status Compact(std::span<const ObjectId> order, Progress progress) = 0;
  // ENOSPC, with the numbers, if this much more cannot be pinned.
  virtual Status CheckPinFits(uint64_t bytes) const = 0;

  // Every object that exists and has not been removed, and those of them that are pinned.
  virtual Result<IdSet> Objects() = 0;
  virtual IdSet PinnedObjects() const = 0;
  // Checks the engine's files, with nothing else using it. If `deep`, it also reads both tiers in
  // order and passes each object that has a sound copy to `visit`, once. An engine that is not
  // read-only mends what it can, and forgets objects that have no sound copy.
  using ObjectVisitor = absl::FunctionRef<void(ObjectId id, std::string_view bytes)>;
  virtual Result<std::vector<Fault>> Scrub(bool deep, ObjectVisitor visit, Progress progress) = 0;

  // The online scrub, which may overlap any other use. Each call does a bounded step of the scrub
  // under way, or begins one; a failed step is repeated by the next call. A writable engine mends
  // what it can and resumes after a remount. It never forgets an object. A scrub stays complete
  // until FinishScrub, which hears how many files the lost objects belong to.
  virtual Result<ScrubProgress> ContinueScrub() = 0;
  virtual Status FinishScrub(uint64_t damaged_files) = 0;
  // Zero if the scrub should go on unasked now. Otherwise when to ask again; nothing for never.
  virtual std::optional<Duration> UntilScrubDue() const = 0;

  virtual const OpenReport& open_report() const = 0;
  // For OpenMode::kRepair, once the caller has made its rows consistent. Until then a store that
  // had to be rebuilt opens only for another repair. If anything was rebuilt, it takes a safepoint.
  virtual Status FinishRepair() = 0;

  // Whether the slow disk is there and answers. It wakes that disk.
  virtual Status CheckSlowDisk() = 0;
  // Says that the slow disk may have been unmounted or mounted. Without it, the engine finds out at
  // its next use of that disk. It neither waits nor wakes the disk.
  virtual void NoteMountsChanged() = 0;
  // It also applies to the changes that are waiting for a safepoint.
  virtual void SetSafepointInterval(Duration interval) = 0;

  // Returns once the background threads have nothing left to do now. For tests and benchmarks.
  virtual Status Settle() = 0;

  virtual bool read_only() const = 0;
  virtual Stats stats() const = 0;
};

}  // namespace hotrapfs::tiering
