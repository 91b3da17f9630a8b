#pragma once

#include <absl/functional/function_ref.h>

#include <array>
#include <atomic>
#include <memory>
#include <vector>

#include "base/mutex.h"
#include "tiering/catalog/id_allocator.h"
#include "tiering/catalog/table_set.h"
#include "tiering/database/database.h"
#include "tiering/space/space_ledger.h"
#include "tiering/table/table_writer.h"

namespace hotrapfs::tiering {

// Which tables make up the two tiers. It lives in the fast database, so that mounting reads no
// slow table, and one commit can change rows and tables together. Thread-safe.
//
// Tables are written with no lock held, and objects may be deleted meanwhile. So an edit decides
// which of a new table's records are live from the tables as they are when it is applied.
class Catalog {
 public:
  class Edit {
   public:
    // As they were before this edit.
    const TableSet& tables() const { return *tables_; }
    // The present state of a table, or null if it has been dropped.
    TableRef Current(const TableShape& shape) const { return tables_->Get(shape); }
    CatalogState& state() { return state_; }
    Database::Batch& batch() { return batch_; }

    // Of the table's records, those in `live` and `held` matter. It is dropped if none does.
    void Add(NewTable table, const IdSet& live, const IdSet& held = {});
    // Records that were unreadable stay so.
    void Change(const Table& table, TableUse use);
    // Leaves the table only `ids`, which could not be read, or drops it if it has none of them.
    void KeepUnreadable(const Table& table, const IdSet& ids);
    // Adds a slow table, which takes its records over from the other slow tables. Those of `wanted`
    // that it lacks stay where they are, as unreadable.
    void MoveToSlowTable(NewTable table, const IdSet& wanted);
    // Takes `ids` out of the live set of a fast table, or of them all.
    void Discard(const Table& table, const IdSet& ids);
    void Discard(const IdSet& ids);
    void Drop(const Table& table);
    // Makes Apply commit nothing, and return `reason`.
    void Abandon(Status reason) { abandoned_ = std::move(reason); }

   private:
    friend class Catalog;
    Edit(Catalog& catalog, Database::Batch& batch)
        : catalog_(catalog), batch_(batch), tables_(catalog.Tables()), state_(tables_->state()) {}

    Catalog& catalog_;
    Database::Batch& batch_;
    const std::shared_ptr<const TableSet> tables_;
    CatalogState state_;
    TableSet::Changes changes_;
    Status abandoned_;
    std::vector<ProvisionalFile> added_;
    std::vector<std::shared_ptr<const TableFile>> dropped_;
  };

  struct Location {
    TableRef fast;
    TableRef slow;
  };

  Catalog(Database& database, const Disk& fast, const Disk& slow, SpaceLedger& ledger,
          uint64_t epoch, const Clock& clock);
  Status Load();

  // Takes no lock. An object that is being committed or adopted may be missed; FindSettled waits
  // for the edit under way.
  Location Find(ObjectId id) const;
  Location FindSettled(ObjectId id) const;
  // For an object that Find has missed: the slow table that holds it, or has just revived it.
  TableRef FindKept(ObjectId id) const;
  // Holding the set keeps dropped tables on their disks: do not hold one across slow I/O.
  std::shared_ptr<const TableSet> Tables() const;
  CatalogState state() const { return Tables()->state(); }
  // About how many live objects the tables hold.
  uint64_t object_count() const { return object_count_.load(std::memory_order_relaxed); }

  IdAllocator& ids() { return ids_; }
  uint64_t NewNumber() { return next_number_++; }
  void SkipNumbersTo(uint64_t next) { next_number_ = next; }  // for a recovery
  // A number for a slow table or a safepoint. The fast disk notes it first, which is how a fast
  // directory that is older than the slow one gives itself away.
  Result<uint64_t> NewSlowNumber();
  // A new slow table for ids in [first, limit), with such a number.
  Result<TableShape> NewSlowShape(uint64_t first, uint64_t limit);

  // Runs `change` with no other edit under way, and commits the result along with `batch`.
  // `change` must not wait for the slow disk or for space.
  Status Apply(absl::FunctionRef<void(Edit&)> change);
  Status Apply(Database::Batch& batch, absl::FunctionRef<void(Edit&)> change);

  // Removes the files of a tier's dropped tables, once their absence is durable. Returns the bytes
  // of those that must wait for a reader.
  Result<uint64_t> Purge(Tier tier);
  // The numbers of slow tables that were dropped and may still be on their disk. Only these are
  // known to be garbage.
  Result<IdSet> DroppedSlowTables() const;
  Status NoteSlowTablesRemoved(const IdSet& numbers);

 private:
  std::shared_ptr<const TableFile> NewFile(TableShape shape) const;
  void Publish(const Edit& edit) REQUIRES(edit_mutex_);

  Database& database_;
  const Disk& fast_;
  const Disk& slow_;
  SpaceLedger& ledger_;
  const uint64_t epoch_;
  const Clock& clock_;
  IdAllocator ids_;
  std::atomic<uint64_t> next_number_ = 1;
  std::atomic<uint64_t> object_count_ = 0;

  mutable Mutex edit_mutex_;  // one edit at a time; taken before state_mutex_
  mutable Mutex state_mutex_;
  std::shared_ptr<const TableSet> owner_ GUARDED_BY(state_mutex_) = std::make_shared<TableSet>();
  std::atomic<const TableSet*> current_ = owner_.get();  // for readers, under RCU
  std::vector<std::shared_ptr<const TableSet>> retired_ GUARDED_BY(state_mutex_);
  std::array<std::vector<std::shared_ptr<const TableFile>>, 2> obsolete_
      GUARDED_BY(state_mutex_);  // by tier
};

}  // namespace hotrapfs::tiering
