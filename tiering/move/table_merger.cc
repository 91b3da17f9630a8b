#include "tiering/move/table_merger.h"

#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <deque>
#include <queue>

#include "base/log.h"
#include "tiering/table/record.h"

namespace hotrapfs::tiering {
namespace {

// How much WriteInOrder gathers in memory. Each batch may cost a seek in each slow table it reads.
constexpr uint64_t kFastBatchBytes = 4 * kMiB;
constexpr uint64_t kSlowBatchBytes = 32 * kMiB;

// Steps through some of a table's records, reading neighbours together.
class RecordCursor {
 public:
  RecordCursor(const TableFile& file, Index entries, Pacer& pacer)
      : file_(file), entries_(std::move(entries)), pacer_(pacer) {}

  bool done() const { return next_ == entries_.size(); }
  uint64_t id() const { return entries_[next_].id; }
  Tier tier() const { return file_.tier(); }

  // Valid until Advance.
  Result<std::string_view> Record() {
    const IndexEntry& entry = entries_[next_];
    if (next_ >= loaded_limit_) {
      Status status = Load(RunLimit());
      if (!status.ok()) status = Load(next_ + 1);  // the fault may be a neighbour's
      if (status.code() == EBADMSG || (status.code() == EIO && OnBadSector()))
        return std::string_view();
      RETURN_IF_ERROR(status.In(fmt::format("cannot read object {}", entry.id)));
    }
    return loaded_.view().substr(entry.offset - loaded_offset_, entry.size);
  }

  void Advance() {
    if (++next_ >= loaded_limit_) loaded_ = {};
  }

 private:
  size_t RunLimit() const {
    // Reading across a gap is cheaper than a request of its own, or on the slow disk a seek.
    const bool slow = tier() == Tier::kSlow;
    const uint64_t max_gap = slow ? 512 * kKiB : 32 * kKiB;
    const uint64_t max_end = entries_[next_].offset + (slow ? pacer_.piece_bytes() : kMiB);
    size_t limit = next_ + 1;
    while (limit < entries_.size() && End(limit) <= max_end &&
           entries_[limit].offset <= End(limit - 1) + max_gap) {
      ++limit;
    }
    return limit;
  }

  uint64_t End(size_t position) const {
    return entries_[position].offset + entries_[position].size;
  }

  // Whether this record fails again and again while the far end of its file can be read. One bad
  // sector must not hold up all that lies behind it.
  bool OnBadSector() {
    const uint64_t size = file_.shape().file_bytes;
    const uint64_t far_end = entries_[next_].offset > size / 2 ? 0 : size - 1;
    for (int attempt = 0; attempt < 3; ++attempt) {
      if (!file_.Read(far_end, 1).ok() ||
          file_.Read(entries_[next_].offset, entries_[next_].size).ok())
        return false;
    }
    return true;
  }

  Status Load(size_t limit) {
    loaded_offset_ = entries_[next_].offset;
    const uint64_t size = End(limit - 1) - loaded_offset_;
    if (tier() == Tier::kSlow && pacer_.yielding()) pacer_.Pause(size);
    ASSIGN_OR_RETURN(loaded_, file_.Read(loaded_offset_, size));
    loaded_limit_ = limit;
    return {};
  }

  const TableFile& file_;
  const Index entries_;
  Pacer& pacer_;
  size_t next_ = 0;
  FileBytes loaded_;
  uint64_t loaded_offset_ = 0;
  size_t loaded_limit_ = 0;
};

}  // namespace

std::vector<Source> SourcesOf(const Catalog& catalog, Tier tier, const IdSet& ids) {
  const auto tables = catalog.Tables();
  std::vector<Source> sources;
  for (TableRef& table :
       tier == Tier::kFast ? tables->FastCovering(ids) : tables->SlowCovering(ids)) {
    IdSet there = table->NeededAmong(ids);
    if (!there.empty()) sources.push_back({std::move(table), std::move(there)});
  }
  return sources;
}

bool TableMerger::ReadOtherCopy(ObjectId id, Tier damaged, std::string& bytes) const {
  IdSet ids;
  ids.Add(Number(id));
  const std::vector<Source> other =
      SourcesOf(parts_.catalog, damaged == Tier::kFast ? Tier::kSlow : Tier::kFast, ids);
  const auto decode = [&](ObjectId, std::string_view record, Tier) {
    return DecodeRecord(id, record, bytes);
  };
  return !other.empty() && Visit(other, decode).ok();
}

// Adds records and objects to a table, in the form that its tier wants.
class TableMerger::Transcoder {
 public:
  Transcoder(const TableMerger& merger, const TableShape& shape)
      : merger_(merger),
        parts_(merger.parts_),
        tier_(shape.kind == TableKind::kSlow ? Tier::kSlow : Tier::kFast),
        writer_(tier_ == Tier::kSlow ? parts_.slow : parts_.fast, shape) {}

  Status AddObject(ObjectId id, std::string_view bytes) { return writer_.AddObject(id, bytes); }

  Status AddRecord(ObjectId id, std::string_view record, Tier from) {
    if (from == tier_ && VerifyRecord(id, record).ok()) return writer_.AddRecord(id, record);
    if (DecodeRecord(id, record, bytes_).ok()) return AddObject(id, bytes_);
    parts_.counters.damaged_records.Add();
    log::Error("object {} is damaged on the {} disk", Number(id),
               from == Tier::kFast ? "fast" : "slow");
    // The fast-tier thread must not touch the slow disk.
    const bool may_use_both = from == Tier::kSlow || tier_ == Tier::kSlow;
    if (may_use_both && merger_.ReadOtherCopy(id, from, bytes_)) {
      parts_.counters.repaired_records.Add();
      return AddObject(id, bytes_);
    }
    // A damaged copy is left behind. A damaged original moves as it is, for whoever would mend it.
    if (record.empty()) return {};
    IdSet ids;
    ids.Add(Number(id));
    if (from == Tier::kFast && !SourcesOf(parts_.catalog, Tier::kSlow, ids).empty()) return {};
    return writer_.AddRecord(id, record);
  }

  Result<NewTable> Finish() { return writer_.Finish(); }

 private:
  const TableMerger& merger_;
  const Parts& parts_;
  const Tier tier_;
  TableWriter writer_;
  std::string bytes_;
};

Status TableMerger::Visit(const std::vector<Source>& sources, RecordVisitor visit) const {
  const auto later = [](const RecordCursor* a, const RecordCursor* b) { return a->id() > b->id(); };
  std::priority_queue<RecordCursor*, std::vector<RecordCursor*>, decltype(later)> heap(later);
  std::deque<RecordCursor> cursors;
  for (const Source& source : sources) {
    ASSIGN_OR_RETURN(Index entries, source.table->file->Entries(source.ids));
    if (entries.empty()) continue;
    std::sort(entries.begin(), entries.end(),
              [](const IndexEntry& a, const IndexEntry& b) { return a.offset < b.offset; });
    heap.push(&cursors.emplace_back(*source.table->file, std::move(entries), parts_.pacer));
  }
  for (IdSet seen; !heap.empty();) {
    RecordCursor* cursor = heap.top();
    heap.pop();
    if (parts_.closing && cursor->tier() == Tier::kSlow) return Status(ECANCELED);
    if (!seen.Contains(cursor->id())) {
      seen.Add(cursor->id());
      ASSIGN_OR_RETURN(const std::string_view record, cursor->Record());
      RETURN_IF_ERROR(visit(ObjectId{cursor->id()}, record, cursor->tier()));
    }
    cursor->Advance();
    if (!cursor->done()) heap.push(cursor);
  }
  return {};
}

Result<NewTable> TableMerger::Write(const TableShape& shape, const std::vector<Source>& sources,
                                    const ObjectMap& objects) const {
  Transcoder table(*this, shape);
  auto object = objects.begin();
  const auto add_objects_below = [&](uint64_t limit) -> Status {
    for (; object != objects.end() && object->first < limit; ++object) {
      RETURN_IF_ERROR(table.AddObject(ObjectId{object->first}, *object->second));
    }
    return {};
  };
  const auto add_record = [&](ObjectId id, std::string_view record, Tier from) -> Status {
    RETURN_IF_ERROR(add_objects_below(Number(id)));
    return objects.contains(Number(id)) ? Status() : table.AddRecord(id, record, from);
  };
  RETURN_IF_ERROR(Visit(sources, add_record));
  RETURN_IF_ERROR(add_objects_below(UINT64_MAX));
  return table.Finish();
}

Result<NewTable> TableMerger::WriteInOrder(const TableShape& shape,
                                           std::span<const StoredRecord> records) const {
  Transcoder table(*this, shape);
  const bool all_fast = parts_.catalog.Tables()->FastAmong(IdsOf(records)).size() == records.size();
  while (!records.empty()) {
    if (parts_.closing) return Status(ECANCELED);
    const auto batch =
        records.first(CountFitting(records, all_fast ? kFastBatchBytes : kSlowBatchBytes));
    records = records.subspan(batch.size());
    absl::flat_hash_map<uint64_t, std::pair<std::string, Tier>> loaded;
    IdSet missing = IdsOf(batch);
    const auto keep = [&](ObjectId id, std::string_view record, Tier from) {
      loaded.try_emplace(Number(id), record, from);
      missing.Remove(Number(id));
      return Status();
    };
    // No fast table is held while the slow disk may stall, and that disk reads one table at a time.
    for (const Tier tier : {Tier::kFast, Tier::kSlow}) {
      for (const Source& source : SourcesOf(parts_.catalog, tier, missing)) {
        RETURN_IF_ERROR(Visit({source}, keep));
      }
    }
    for (const StoredRecord& record : batch) {
      const auto found = loaded.find(record.id);
      if (found == loaded.end()) continue;
      RETURN_IF_ERROR(
          table.AddRecord(ObjectId{record.id}, found->second.first, found->second.second));
    }
  }
  return table.Finish();
}

Status TableMerger::MoveToNewSlowTable(std::span<const StoredRecord> records) const {
  if (records.empty()) return {};
  const IdSet ids = IdsOf(records);
  ASSIGN_OR_RETURN(const TableShape shape,
                   parts_.catalog.NewSlowShape(ids.front(), ids.back() + 1));
  ASSIGN_OR_RETURN(NewTable written, WriteInOrder(shape, records));
  parts_.counters.rewritten_slow_bytes.Add(written.shape.file_bytes);
  return parts_.catalog.Apply(
      [&](Catalog::Edit& edit) { edit.MoveToSlowTable(std::move(written), ids); });
}

Status TableMerger::AddFastCopies(TableKind kind, const ObjectMap& objects, Counter& bytes) const {
  if (objects.empty()) return {};
  ASSIGN_OR_RETURN(NewTable table, Write({parts_.catalog.NewNumber(), kind}, {}, objects));
  bytes.Add(table.shape.record_bytes);
  parts_.counters.promoted_records.Add(objects.size());
  const IdSet ids = IdsOf(objects);
  return parts_.catalog.Apply([&](Catalog::Edit& edit) {
    edit.Add(std::move(table), edit.tables().SlowAmong(ids) - edit.tables().FastAmong(ids));
  });
}

Status TableMerger::Rewrite(const std::vector<TableRef>& tables) const {
  TableShape shape{.kind = tables.front()->shape().kind, .first = UINT64_MAX};
  std::vector<Source> sources;
  for (const TableRef& table : tables) {
    Source source{table, table->use.live | table->use.held};
    if (source.ids.empty()) continue;
    shape.first = std::min(shape.first, table->shape().first);
    shape.limit = std::max(shape.limit, table->shape().limit);
    sources.push_back(std::move(source));
  }
  const bool slow = shape.kind == TableKind::kSlow;
  if (!slow) {
    shape.number = parts_.catalog.NewNumber();
  } else if (!sources.empty()) {
    ASSIGN_OR_RETURN(shape, parts_.catalog.NewSlowShape(shape.first, shape.limit));
  }
  ASSIGN_OR_RETURN(NewTable written, Write(shape, sources));
  const IdSet copied = written.Ids();
  return parts_.catalog.Apply([&](Catalog::Edit& edit) {
    IdSet live;
    IdSet held;
    for (const TableRef& table : tables) {
      const TableRef current = edit.Current(table->shape());
      if (!current) continue;
      live |= current->use.live;
      held |= current->use.held;
      const IdSet left = (current->use.live | current->use.held) - copied;
      edit.KeepUnreadable(*current, slow ? left : left - edit.tables().SlowAmong(left));
    }
    edit.Add(std::move(written), live, held);
  });
}

}  // namespace hotrapfs::tiering
