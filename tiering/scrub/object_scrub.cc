#include "tiering/scrub/object_scrub.h"

#include <algorithm>
#include <utility>

#include "tiering/scrub/table_check.h"

namespace hotrapfs::tiering {
namespace {

// What a step reads of one table: a fifth of a second of a hard disk, which an unmount waits for.
constexpr uint64_t kStepBytes = 32 * kMiB;

IdSet NeededIn(const Table& table, uint64_t first, uint64_t limit) {
  return table.use.live.Within(first, limit) | table.use.held.Within(first, limit);
}

// A step ends with the first table that ends, or that has given kStepBytes.
uint64_t StepLimit(const TableSet& tables, uint64_t first, uint64_t limit) {
  for (const std::vector<TableRef>* tier : {&tables.slow(), &tables.runs(), &tables.scattered()}) {
    for (const TableRef& table : *tier) {
      if (table->shape().limit <= first || table->shape().first >= limit) continue;
      const std::vector<uint64_t> ids = NeededIn(*table, first, UINT64_MAX).ToVector();
      if (ids.empty()) continue;
      const TableUse& use = table->use;
      const uint64_t mean_bytes =
          1 + (use.live_bytes + use.held_bytes) / (use.live.size() + use.held.size());
      const uint64_t count = std::clamp<uint64_t>(kStepBytes / mean_bytes, 1, ids.size());
      limit = std::min(limit, ids[count - 1] + 1);
    }
  }
  return limit;
}

class ObjectStep {
 public:
  explicit ObjectStep(const ScrubParts& parts) : parts_(parts) {}

  Result<ScrubFindings> Run(uint64_t first, uint64_t limit) && {
    // The fast tables come first, so that none is held while the slow disk is read.
    for (TableRef& table : ChooseTables(first, limit)) {
      RETURN_IF_ERROR(Check(std::exchange(table, nullptr)));
    }
    obsolete_ |= parts_.reaper.deleted().Within(first_, limit_);
    for (const Flaw& flaw : flaws_) {
      findings_.lost |= flaw.bad - sound_fast_ - sound_slow_ - obsolete_;
      parts_.counters.damaged_records.Add(flaw.bad.size());
    }
    for (const Flaw& flaw : flaws_) {
      findings_.faults.push_back(parts_.repairer == nullptr
                                     ? Fault{flaw.description}
                                     : AfterMending(flaw.description, Mend(flaw)));
    }
    if (!readable_again_.empty() && parts_.repairer != nullptr) {
      findings_.faults.push_back(AfterMending(
          fmt::format("objects that could not be read earlier: {}", readable_again_.size()),
          MoveReadableAgain()));
    }
    if (limit_ < limit) findings_.next = limit_;
    return std::move(findings_);
  }

 private:
  // A table with something wrong.
  struct Flaw {
    TableShape shape;
    std::string description;
    IdSet bad;
    bool needs_rewrite = false;
    bool may_pass = false;
  };

  std::vector<TableRef> ChooseTables(uint64_t first, uint64_t limit) {
    const auto tables = parts_.catalog.Snapshot();
    first_ = first;
    limit_ = StepLimit(*tables, first, limit);
    IdSet ends;
    if (first_ < limit_) {
      ends.Add(first_);
      ends.Add(limit_ - 1);
    }
    std::vector<TableRef> chosen = tables->FastCovering(ends);
    for (TableRef& table : tables->SlowCovering(ends)) chosen.push_back(std::move(table));
    return chosen;
  }

  Status Check(const TableRef& table) {
    const Source source{table, NeededIn(*table, first_, limit_)};
    if (source.ids.empty()) return {};
    const bool ends_here = NeededIn(*table, limit_, UINT64_MAX).empty();
    IdSet sound;
    TableState state = TableState::kSound;
    const auto read = [&]() -> Status {
      ASSIGN_OR_RETURN(state, CheckTableFile(*table->file, /*read_index=*/false));
      if (state == TableState::kMissing) return {};
      RETURN_IF_ERROR(CheckRecords(parts_.merger, {table, source.ids - sound}, sound,
                                   [&](ObjectId, uint64_t record_bytes, auto) {
                                     findings_.verified_bytes += record_bytes;
                                     return Status();
                                   }));
      ASSIGN_OR_RETURN(state, CheckTableFile(*table->file, /*read_index=*/ends_here));
      return {};
    };
    Status status = read();
    if (status.code() == ECANCELED) return status;
    if (!status.ok() || state != TableState::kSound || sound != source.ids) {
      RETURN_IF_ERROR(CheckDiskAnswers(table->file->disk()));
      status = read();
    }

    (table->file->tier() == Tier::kSlow ? sound_slow_ : sound_fast_) |= sound;
    readable_again_ |= table->use.unreadable & sound;
    obsolete_ |= table->use.held & source.ids;
    Flaw flaw{.shape = table->shape(),
              .bad = source.ids - sound,
              .needs_rewrite = ends_here && state != TableState::kSound,
              .may_pass = !status.ok()};
    if (flaw.bad.empty() && !flaw.needs_rewrite) return {};
    flaw.description = DescribeTableFault(flaw.shape, state, flaw.bad.size());
    if (flaw.may_pass) flaw.description += fmt::format(" ({})", status.message());
    flaws_.push_back(std::move(flaw));
    return {};
  }

  Status Mend(const Flaw& flaw) {
    const bool slow = flaw.shape.kind == TableKind::kSlow;
    const IdSet copied = flaw.bad & (slow ? sound_fast_ : sound_slow_);
    if (slow) {
      RETURN_IF_ERROR(parts_.repairer->Mend([&] { return CopyToNewSlowTable(copied, {}); }));
    } else if (flaw.may_pass) {
      return Error(EIO, "left as it is, since the failure may pass");
    } else {
      RETURN_IF_ERROR(DiscardFastCopies(copied));
    }
    parts_.counters.repaired_records.Add(copied.size());
    // Only the last safepoint needs deleted objects.
    if ((flaw.bad - copied).CountCommon(obsolete_) > 0) {
      RETURN_IF_ERROR(parts_.repairer->TakeSafepoint());
    }
    if (const uint64_t lost = (flaw.bad - copied - obsolete_).size(); lost > 0) {
      // The table stays as it is, for whoever would mend its bytes by hand.
      return Error(EBADMSG, "without a sound copy: {}", lost);
    }
    if (!slow || !flaw.needs_rewrite) return {};
    return parts_.repairer->Mend([&] { return Rewrite(flaw.shape); });
  }

  Status Rewrite(const TableShape& shape) const {
    std::vector<TableRef> tables = parts_.catalog.Snapshot()->slow();
    std::erase_if(tables,
                  [&](const TableRef& table) { return table->shape().number != shape.number; });
    return tables.empty() ? Status() : parts_.merger.Rewrite(tables);
  }

  Status MoveReadableAgain() const {
    const IdSet from_fast = (readable_again_ & sound_fast_) - sound_slow_;
    IdSet from_slow;
    for (const TableRef& table : parts_.catalog.Snapshot()->SlowCovering(readable_again_)) {
      from_slow |= table->use.unreadable & readable_again_ & sound_slow_;
    }
    RETURN_IF_ERROR(
        parts_.repairer->Mend([&] { return CopyToNewSlowTable(from_fast, from_slow); }));
    return DiscardFastCopies(readable_again_ & sound_fast_);
  }

  // Writes these objects to a new slow table, which takes them over from the other slow tables.
  Status CopyToNewSlowTable(const IdSet& from_fast, const IdSet& from_slow) const {
    const IdSet ids = from_fast | from_slow;
    if (ids.empty()) return {};
    ASSIGN_OR_RETURN(const TableShape shape,
                     parts_.catalog.NewSlowShape(ids.front(), ids.back() + 1));
    std::vector<Source> sources;
    for (const TableRef& table : parts_.catalog.Snapshot()->FastCovering(from_fast)) {
      sources.push_back({table, table->use.live & from_fast});
    }
    for (const TableRef& table : parts_.catalog.Snapshot()->SlowCovering(from_slow)) {
      sources.push_back({table, (table->use.live | table->use.held) & from_slow});
    }
    ASSIGN_OR_RETURN(NewTable written, parts_.merger.Write(shape, sources));
    sources.clear();
    const IdSet copied = written.Ids();
    RETURN_IF_ERROR(parts_.catalog.Apply([&](Catalog::Edit& edit) {
      IdSet live = edit.tables().FastAmong(copied);
      IdSet held;
      for (const TableRef& table : edit.tables().SlowCovering(copied)) {
        live |= table->use.live & copied;
        held |= table->use.held & copied;
        TakeOut(edit, *table, copied);
      }
      edit.Add(std::move(written), live - held, held);
    }));
    if (copied != ids) return Error(EIO, "a sound copy went away before it could be used");
    return {};
  }

  static void TakeOut(Catalog::Edit& edit, const Table& table, const IdSet& ids) {
    const IdSet live = table.use.live & ids;
    const IdSet held = table.use.held & ids;
    if (live.empty() && held.empty()) return;
    edit.Change(
        table,
        {table.use.live - live, Excess(table.use.live_bytes, table.file->RecordBytes(live)),
         table.use.held - held, Excess(table.use.held_bytes, table.file->RecordBytes(held))});
  }

  // Of objects that the slow tier has. Those that are pinned are then fetched again.
  Status DiscardFastCopies(const IdSet& ids) const {
    if (ids.empty()) return {};
    RETURN_IF_ERROR(parts_.catalog.Apply(
        [&](Catalog::Edit& edit) { edit.Discard(edit.tables().SlowAmong(ids)); }));
    parts_.fast_worker.Wake();
    if (ids.CountCommon(parts_.pins.ids()) > 0) parts_.pins.NoteDisplaced();
    return {};
  }

  const ScrubParts& parts_;
  uint64_t first_ = 0;
  uint64_t limit_ = 0;
  IdSet sound_fast_;
  IdSet sound_slow_;
  IdSet obsolete_;        // deleted, and still in a table
  IdSet readable_again_;  // sound, though their table lists them as unreadable
  std::vector<Flaw> flaws_;
  ScrubFindings findings_;
};

}  // namespace

Result<ScrubFindings> ScrubObjects(const ScrubParts& parts, uint64_t first, uint64_t limit) {
  return ObjectStep(parts).Run(first, limit);
}

}  // namespace hotrapfs::tiering
