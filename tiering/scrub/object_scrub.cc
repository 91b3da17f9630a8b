#include "tiering/scrub/object_scrub.h"

#include <algorithm>
#include <utility>

#include "tiering/scrub/table_check.h"

namespace hotrapfs::tiering {
namespace {

// What a step reads of one table: a fifth of a second of a hard disk, which an unmount waits for.
constexpr uint64_t kStepBytes = 32 * kMiB;

// A cursor is a table's number, above this many bits that count its pieces.
constexpr int kPieceBits = 16;

// The table with the least number from `number` on that has an object below `limit`.
TableRef NextTable(const TableSet& tables, uint64_t number, uint64_t limit) {
  TableRef next;
  for (const std::vector<TableRef>* tier : {&tables.slow(), &tables.runs(), &tables.scattered()}) {
    for (const TableRef& table : *tier) {
      const TableShape& shape = table->shape();
      if (shape.number < number || shape.first >= limit) continue;
      if (!next || shape.number < next->shape().number) next = table;
    }
  }
  return next;
}

class ObjectStep {
 public:
  explicit ObjectStep(const ScrubParts& parts) : parts_(parts) {}

  Result<ScrubFindings> Run(uint64_t cursor, uint64_t limit) && {
    TableRef table = NextTable(*parts_.catalog.Tables(), cursor >> kPieceBits, limit);
    if (!table) return ScrubFindings();
    const uint64_t start = table->shape().number << kPieceBits;
    const uint64_t piece = Excess(cursor, start);
    const bool last_piece = (piece + 1) * kStepBytes >= table->shape().file_bytes;
    findings_.next = start + (last_piece ? uint64_t{1} << kPieceBits : piece + 1);

    const Tier other_tier = table->file->tier() == Tier::kSlow ? Tier::kFast : Tier::kSlow;
    const IdSet ids = IdsInPiece(*table, piece).Within(0, limit);
    // No fast table is held while the slow disk is read.
    RETURN_IF_ERROR(Check({std::exchange(table, nullptr), ids}, last_piece));
    RETURN_IF_ERROR(FindSoundCopies(other_tier));

    obsolete_ |= parts_.reaper.deleted() & ids;
    obsolete_ -= parts_.snapshots.set()->objects();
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

  static IdSet IdsInPiece(const Table& table, uint64_t piece) {
    const Result<Index> entries = table.file->Entries(table.Needed());
    if (!entries.ok()) return piece == 0 ? table.Needed() : IdSet();  // Check will say why
    IdSet ids;
    for (const IndexEntry& entry : *entries) {
      if (entry.offset / kStepBytes == piece) ids.Add(entry.id);
    }
    return ids;
  }

  // Looks at that tier's copies of the objects that need mending.
  Status FindSoundCopies(Tier tier) {
    IdSet ids = readable_again_;
    for (const Flaw& flaw : flaws_) ids |= flaw.bad;
    for (const Source& source : SourcesOf(parts_.catalog, tier, ids)) {
      Status status =
          CheckRecords(parts_.merger, source, tier == Tier::kSlow ? sound_slow_ : sound_fast_,
                       [](ObjectId, uint64_t, auto) { return Status(); });
      if (status.code() == ECANCELED) return status;
      if (!status.ok()) RETURN_IF_ERROR(CheckDiskAnswers(source.table->file->disk()));
    }
    return {};
  }

  Status Check(const Source& source, bool ends_here) {
    const TableRef& table = source.table;
    if (table->use.live.empty() && table->use.held.empty()) return {};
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
    // Only the last safepoint needs these.
    if ((flaw.bad - copied).CountCommon(obsolete_) > 0) {
      RETURN_IF_ERROR(parts_.repairer->TakeSafepoint());
    }
    if (const IdSet lost = flaw.bad - copied - obsolete_; !lost.empty()) {
      const std::string users = parts_.snapshots.set()->DescribeUsersOf(lost);
      // The table stays as it is, for whoever would mend its bytes by hand.
      return Error(EBADMSG, "without a sound copy: {}{}{}", lost.size(),
                   users.empty() ? "" : ", of ", users);
    }
    if (!flaw.needs_rewrite) return {};
    if (!slow) return Rewrite(flaw.shape);
    return parts_.repairer->Mend([&] { return Rewrite(flaw.shape); });
  }

  Status Rewrite(const TableShape& shape) const {
    const TableRef table = parts_.catalog.Tables()->Get(shape);
    return table ? parts_.merger.Rewrite({table}) : Status();
  }

  Status MoveReadableAgain() const {
    const IdSet from_fast = (readable_again_ & sound_fast_) - sound_slow_;
    IdSet from_slow;
    for (const TableRef& table : parts_.catalog.Tables()->SlowCovering(readable_again_)) {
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
    for (const TableRef& table : parts_.catalog.Tables()->FastCovering(from_fast)) {
      sources.push_back({table, table->use.live & from_fast});
    }
    for (const TableRef& table : parts_.catalog.Tables()->SlowCovering(from_slow)) {
      sources.push_back({table, (table->use.live | table->use.held) & from_slow});
    }
    ASSIGN_OR_RETURN(NewTable written, parts_.merger.Write(shape, sources));
    sources.clear();
    const IdSet copied = written.Ids();
    RETURN_IF_ERROR(parts_.catalog.Apply(
        [&](Catalog::Edit& edit) { edit.MoveToSlowTable(std::move(written), copied); }));
    if (copied != ids) return Error(EIO, "a sound copy went away before it could be used");
    return {};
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
  IdSet sound_fast_;
  IdSet sound_slow_;
  IdSet obsolete_;        // deleted, still in a table, and in no snapshot
  IdSet readable_again_;  // sound, though their table lists them as unreadable
  std::vector<Flaw> flaws_;
  ScrubFindings findings_;
};

}  // namespace

Result<ScrubFindings> ScrubObjects(const ScrubParts& parts, uint64_t cursor, uint64_t limit) {
  return ObjectStep(parts).Run(cursor, limit);
}

}  // namespace hotrapfs::tiering
