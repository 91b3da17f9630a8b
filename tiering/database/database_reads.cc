// The calls of Database that read. Pending rows lie over what RocksDB has.

#include <rocksdb/db.h>
#include <rocksdb/perf_context.h>

#include <algorithm>

#include "tiering/database/database.h"
#include "tiering/database/row_windows.h"
#include "tiering/disk/rocks_status.h"

namespace hotrapfs::tiering {
namespace {

// A window ends at a longer stretch of deleted or replaced rows.
constexpr uint64_t kMostDeletedRowsSkipped = 32;

// Visits the rows from where `stored` stands, as `changes` leave them.
void VisitMerged(rocksdb::Iterator& stored, const RowChanges& changes, bool forwards,
                 Database::Visitor visit) {
  const auto precedes = [&](std::string_view a, std::string_view b) {
    return forwards ? a < b : a > b;
  };
  const auto step = [&] { forwards ? stored.Next() : stored.Prev(); };
  std::vector<RowChange> sorted;
  changes.ForEach([&](const RowChange& change) { sorted.push_back(change); });
  std::ranges::sort(sorted, precedes, &RowChange::key);

  for (const RowChange& change : sorted) {
    for (; stored.Valid() && precedes(stored.key().ToStringView(), change.key); step()) {
      if (!visit(stored.key().ToStringView(), stored.value().ToStringView())) return;
    }
    if (!stored.status().ok()) return;
    if (change.value && !visit(change.key, *change.value)) return;
    if (stored.Valid() && stored.key().ToStringView() == change.key) step();
  }
  while (stored.Valid() && visit(stored.key().ToStringView(), stored.value().ToStringView())) {
    step();
  }
}

}  // namespace

Result<bool> Database::Get(Family family, std::string_view key, std::string* value) const {
  if (family != Family::kRows) return GetWritten(family, key, value);
  if (const std::optional<bool> exists = pending_.Find(key, value)) return *exists;
  if (const std::optional<bool> exists = windows_->Find(key, value)) return *exists;
  if (!row_cache_.Covers(key)) return GetWrittenRow(key, value);
  return row_cache_.Get(key, value, [&] { return GetWrittenRow(key, value); });
}

Result<bool> Database::GetWrittenRow(std::string_view key, std::string* value) const {
  // A failure only ends the window. It may be a neighbour's, and if not, the lookup reports it.
  const auto scan = [&](std::string_view first, std::string_view limit, Visitor visit) {
    const rocksdb::Slice upper(limit);
    rocksdb::ReadOptions options;
    options.iterate_upper_bound = &upper;
    options.max_skippable_internal_keys = kMostDeletedRowsSkipped;
    const std::unique_ptr<rocksdb::Iterator> row(db_->NewIterator(options, Handle(Family::kRows)));
    for (row->Seek(first); row->Valid(); row->Next()) {
      if (!visit(row->key().ToStringView(), row->value().ToStringView())) return false;
    }
    return row->status().ok();
  };
  if (const std::optional<bool> exists = windows_->Fill(key, value, scan)) return *exists;
  return GetWritten(Family::kRows, key, value);
}

Result<bool> Database::GetConstant(std::string_view key, std::string* value) const {
  // Rows that start like this are the engine's, and none is cached.
  return row_cache_.Get(std::string("!").append(key), value,
                        [&] { return GetWritten(Family::kCatalog, key, value); });
}

Status Database::CheckRead(const rocksdb::Status& status) const {
  if (status.IsCorruption()) on_damage_(FromRocks(status));
  return FromRocks(status);
}

Result<bool> Database::GetWritten(Family family, std::string_view key, std::string* value) const {
  const rocksdb::Status status = db_->Get({}, Handle(family), key, value);
  if (status.IsNotFound()) return false;
  RETURN_IF_ERROR(CheckRead(status));
  return true;
}

Result<uint64_t> Database::Scan(Family family, std::string_view first, std::string_view limit,
                                Visitor visit, Direction direction) const {
  const rocksdb::Slice lower(first);
  const rocksdb::Slice upper(limit);
  rocksdb::ReadOptions options;
  options.iterate_lower_bound = &lower;
  options.iterate_upper_bound = limit.empty() ? nullptr : &upper;
  // RocksDB counts by default, in a context that belongs to the thread.
  const uint64_t& skipped = rocksdb::get_perf_context()->internal_delete_skipped_count;
  const uint64_t skipped_before = skipped;

  std::unique_ptr<rocksdb::Iterator> stored;
  const auto open = [&] { stored.reset(db_->NewIterator(options, Handle(family))); };
  RowChanges changes(0);
  if (family == Family::kRows) {
    changes = pending_.Between(first, limit, open);
  } else {
    open();
  }
  const bool forwards = direction == Direction::kForwards;
  forwards ? stored->Seek(lower) : stored->SeekToLast();
  VisitMerged(*stored, changes, forwards, visit);
  RETURN_IF_ERROR(CheckRead(stored->status()));
  return skipped - skipped_before;
}

Status Database::ScanNumbered(Family family, std::string_view prefix,
                              absl::FunctionRef<Status(uint64_t, std::string_view)> visit) const {
  Status status;
  const std::string limit = prefix.empty() ? std::string() : PrefixLimit(prefix);
  const Result<uint64_t> scanned =
      Scan(family, prefix, limit, [&](std::string_view key, std::string_view value) {
        const Result<uint64_t> number = KeyNumber(prefix, key);
        status = number.ok() ? visit(*number, value) : number.status();
        return status.ok();
      });
  status.Update(scanned.status());
  return status;
}

}  // namespace hotrapfs::tiering
