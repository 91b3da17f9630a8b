#include "tiering/scrub/scrubber.h"

#include "tiering/move/table_merger.h"
#include "tiering/scrub/metadata_scrub.h"
#include "tiering/scrub/snapshot_scrub.h"
#include "tiering/scrub/table_check.h"
#include "tiering/table/record.h"

namespace hotrapfs::tiering {

Result<IdSet> ExistingObjects(const Database& database, const Catalog& catalog,
                              const Reaper& reaper) {
  // In this order, an object that moves meanwhile is seen before or after its move.
  const IdSet deleted = reaper.deleted();
  IdSet ids;
  RETURN_IF_ERROR(database.ScanNumbered(Family::kObjects, "", [&](uint64_t id, std::string_view) {
    ids.Add(id);
    return Status();
  }));
  const auto tables = catalog.Tables();
  // A crash may have left the database a table that the catalog has taken over already.
  ids = ids.Within(tables->state().adopted_below, UINT64_MAX);
  for (const std::vector<TableRef>* tier :
       {&tables->slow(), &tables->runs(), &tables->scattered()}) {
    for (const TableRef& table : *tier) {
      const Result<uint64_t> size = table->file->disk().FileSize(TablePath(table->shape()));
      if (size.code() == ENOENT) continue;
      RETURN_IF_ERROR(size.status());
      ids |= table->use.live;
    }
  }
  return ids - deleted;
}

Result<std::vector<Fault>> Scrubber::Run() {
  std::vector<TableRef> tables = parts_.catalog.Tables()->slow();
  for (TableRef& table : parts_.catalog.Tables()->Fast()) tables.push_back(std::move(table));
  for (const TableRef& table : tables) total_bytes_ += table->use.live_bytes;
  for (TableRef& table : tables) RETURN_IF_ERROR(CheckTable(std::exchange(table, nullptr)));
  const bool repair = job_.repairer != nullptr;
  if (job_.deep) RETURN_IF_ERROR(VisitLoggedObjects());
  // Opening for a repair has just verified these tables.
  if (job_.deep || !repair) CheckDatabase();
  Result<std::vector<Fault>> found = std::vector<Fault>();
  const auto check_safepoint = [&] {
    found = CheckSafepoint(parts_.slow, parts_.catalog.state().safepoint,
                           repair ? SafepointCheck::kMend : SafepointCheck::kContents);
    return found.status();
  };
  RETURN_IF_ERROR(repair ? job_.repairer->Mend(check_safepoint) : check_safepoint());
  bool safepoint_sound = true;
  for (const Fault& fault : *found) {
    safepoint_sound &= fault.repaired;
    faults_.push_back({fault.description, repair});
  }
  RETURN_IF_ERROR(repair ? job_.repairer->Mend([&] { return CheckSnapshots(); })
                         : CheckSnapshots());
  if (!repair) return faults_;

  // Only sound fast copies are left by the time that the slow tables borrow from them.
  for (const Loss& loss : std::exchange(fast_losses_, {})) RETURN_IF_ERROR(MendFast(loss));
  for (Loss& loss : slow_losses_) {
    RETURN_IF_ERROR(job_.repairer->Mend([&] { return MendSlow(std::exchange(loss, {})); }));
  }
  if (!safepoint_sound) RETURN_IF_ERROR(job_.repairer->TakeSafepoint(/*copy_everything=*/true));
  return faults_;
}

Status Scrubber::CheckTable(const TableRef& table) {
  ASSIGN_OR_RETURN(const TableState state, CheckTableFile(*table->file, job_.deep));
  Loss loss{table};
  if (state == TableState::kMissing) {
    loss.ids = table->use.live | table->use.held;
  } else if (job_.deep || state != TableState::kSound) {
    ASSIGN_OR_RETURN(loss.ids, ReadTable(table));
  }
  if (state == TableState::kSound && loss.ids.empty()) return {};
  faults_.push_back(
      {DescribeTableFault(table->shape(), state, loss.ids.size()), job_.repairer != nullptr});
  (table->file->tier() == Tier::kSlow ? slow_losses_ : fast_losses_).push_back(std::move(loss));
  return {};
}

// Returns the records that are certain to be lost. A failure that may pass ends the scrub, since a
// repair would otherwise throw sound data away.
Result<IdSet> Scrubber::ReadTable(const TableRef& table) {
  const IdSet wanted = (table->use.live | table->use.held) - job_.deleted;
  IdSet sound;
  const auto visit = [&](ObjectId id, uint64_t record_bytes,
                         std::optional<std::string_view> bytes) {
    const bool live = table->use.live.Contains(Number(id));
    if (bytes) {
      if (job_.deep && live && !visited_.Contains(Number(id))) job_.visit(id, *bytes);
      visited_.Add(Number(id));
    }
    if (live) done_bytes_ += record_bytes;
    return job_.progress(done_bytes_, total_bytes_) ? Status() : Status(ECANCELED);
  };
  RETURN_IF_ERROR(CheckRecords(parts_.merger, {table, wanted}, sound, visit));
  return wanted - sound;
}

Status Scrubber::VisitLoggedObjects() {
  const uint64_t adopted_below = parts_.catalog.state().adopted_below;
  std::string bytes;
  return parts_.database.ScanNumbered(
      Family::kObjects, "", [&](uint64_t id, std::string_view record) {
        if (id >= adopted_below && !visited_.Contains(id) && !job_.deleted.Contains(id) &&
            DecodeRecord(ObjectId{id}, record, bytes).ok()) {
          job_.visit(ObjectId{id}, bytes);
        }
        return Status();
      });
}

void Scrubber::CheckDatabase() {
  for (const Database::File& file : MetadataTables(parts_.database)) {
    if (VerifyMetadataTable(parts_.fast, file).code() != EBADMSG) continue;
    faults_.push_back(
        {fmt::format("the metadata table {} is damaged; if a repair finds no copy "
                     "of it, export what can be read, or recover",
                     PathIn(kDatabaseDirectory, file.name))});
  }
}

Status Scrubber::CheckSnapshots() {
  const auto snapshots = parts_.snapshots.set();
  const SafepointCheck check = job_.repairer != nullptr ? SafepointCheck::kMend
                               : job_.deep              ? SafepointCheck::kContents
                                                        : SafepointCheck::kSizes;
  std::set<std::string> checked;
  for (const SnapshotRef& snapshot : snapshots->snapshots()) {
    if (!job_.progress(done_bytes_, total_bytes_)) return Status(ECANCELED);
    ASSIGN_OR_RETURN(const auto found, CheckSnapshotFiles(parts_.slow, *snapshot, check, checked));
    faults_.insert(faults_.end(), found.begin(), found.end());
  }
  const auto tables = parts_.catalog.Tables();
  IdSet lost;
  for (const Loss& loss : slow_losses_) lost |= loss.ids - tables->FastAmong(loss.ids);
  if (auto fault = CheckSnapshotObjects(*tables, *snapshots, lost)) faults_.push_back(*fault);
  return {};
}

Status Scrubber::MendFast(const Loss& loss) {
  const TableShape& shape = loss.table->shape();
  RETURN_IF_ERROR(parts_.catalog.Apply([&](Catalog::Edit& edit) {
    if (const TableRef current = edit.Current(shape)) edit.Discard(*current, loss.ids);
  }));
  // A file that was cut short would be a fault again at the next check.
  const TableRef left = parts_.catalog.Tables()->Get(shape);
  if (!left) return {};
  ASSIGN_OR_RETURN(const TableState state, CheckTableFile(*left->file, /*read_index=*/false));
  return state == TableState::kSound ? Status() : parts_.merger.Rewrite({left});
}

// Writes the table again, taking the lost records from the fast tier where that has them.
Status Scrubber::MendSlow(const Loss& loss) {
  std::vector<Source> sources = {
      {loss.table, (loss.table->use.live | loss.table->use.held) - loss.ids}};
  for (const TableRef& table : parts_.catalog.Tables()->Fast()) {
    sources.push_back({table, table->use.live & loss.ids});
  }
  ASSIGN_OR_RETURN(const TableShape shape, parts_.catalog.NewSlowShape(loss.table->shape().first,
                                                                       loss.table->shape().limit));
  ASSIGN_OR_RETURN(NewTable written, parts_.merger.Write(shape, sources));
  return parts_.catalog.Apply([&](Catalog::Edit& edit) {
    const TableRef current = edit.Current(loss.table->shape());
    if (!current) return;
    edit.Drop(*current);
    edit.Add(std::move(written), current->use.live, current->use.held);
  });
}

}  // namespace hotrapfs::tiering
