#include "tiering/open/diagnosis.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/text.h"

namespace hotrapfs::tiering {
namespace {

// The newest tables are those of which the safepoint has no copy. This much takes a mount about a
// tenth of a second; the rest is left to the scrub.
constexpr uint64_t kVerifiedAtMountBytes = 64 * kMiB;

Status CheckSmallerSizeFits(Storage& storage) {
  const SpaceOutlook outlook = storage.ledger.outlook();
  if (outlook.metadata_full()) {
    return Error(ENOSPC, "fast_size={} has room for {} of metadata, and the store has {}",
                 FormatBytes(storage.plan().size_bytes),
                 FormatBytes(storage.plan().metadata_limit_bytes()),
                 FormatBytes(outlook.use().row_bytes));
  }
  if (outlook.use().pinned_bytes > outlook.pin_limit()) {
    return Error(ENOSPC, "fast_size={} has room for {} of pinned data, and {} is pinned",
                 FormatBytes(storage.plan().size_bytes), FormatBytes(outlook.pin_limit()),
                 FormatBytes(outlook.use().pinned_bytes));
  }
  return {};
}

// Whether the file ends before one of the records that are still needed, and have no other copy.
bool IsCut(const Table& table, const TableSet& tables) {
  const Result<uint64_t> size = table.file->disk().FileSize(TablePath(table.shape()));
  if (!size.ok() || *size >= table.shape().file_bytes) return false;
  if (table.file->tier() == Tier::kFast && tables.IsBacked(table)) return false;
  const Result<Index> entries = table.file->Entries(table.use.live | table.use.held);
  return !entries.ok() ||
         std::any_of(entries->begin(), entries->end(),
                     [&](const IndexEntry& entry) { return entry.offset + entry.size > *size; });
}

Status CompareTables(const Storage& storage, const OpenedStore& store, Diagnosis& diagnosis) {
  const Catalog& catalog = *storage.catalog;
  ASSIGN_OR_RETURN(const TableCensus fast, TableCensus::Take(catalog, storage.fast, Tier::kFast));
  for (const TableRef& table : fast.missing) {
    if (!catalog.Tables()->IsBacked(*table))
      diagnosis.missing_fast_tables.push_back(TablePath(table->shape()));
  }
  ASSIGN_OR_RETURN(const TableCensus slow, TableCensus::Take(catalog, storage.slow, Tier::kSlow));
  for (const TableRef& table : slow.missing)
    diagnosis.missing_slow_tables.push_back(TablePath(table->shape()));
  const auto tables = catalog.Tables();
  for (const std::vector<TableRef>* tier :
       {&tables->slow(), &tables->runs(), &tables->scattered()}) {
    for (const TableRef& table : *tier) {
      if (IsCut(*table, *tables)) diagnosis.cut_tables.push_back(TablePath(table->shape()));
    }
  }
  diagnosis.has_unknown_slow_tables = !slow.unknown.empty();
  const uint64_t safepoint = store.safepoint ? store.safepoint->number : 0;
  diagnosis.fast_is_older = std::max(slow.highest_number, safepoint) > catalog.state().slow_intent;
  const CatalogState state = catalog.state();
  diagnosis.safepoint_is_older = safepoint < state.safepoint;
  for (const TableShape& table : slow.unknown) {
    if (table.number > state.slow_intent && safepoint <= state.slow_intent)
      diagnosis.newer_table = TablePath(table);
  }
  diagnosis.histories_differ =
      store.safepoint && safepoint == state.safepoint && state.safepoint_time_ns != 0 &&
      state.safepoint_time_ns != static_cast<uint64_t>(store.safepoint->time_ns);
  return {};
}

}  // namespace

Result<Diagnosis> Diagnosis::Make(const Options& options, const OpenedStore& store, bool shrinks) {
  const Disk& fast = store.directories->fast();
  const bool thorough = options.mode == OpenMode::kRepair || options.mode == OpenMode::kSalvage;
  Diagnosis diagnosis{.damage_marker = DamageMarker::Read(fast)};
  ASSIGN_OR_RETURN(
      diagnosis.database,
      InspectDatabase(fast, store.label, thorough ? UINT64_MAX : kVerifiedAtMountBytes));
  diagnosis.database_damage = diagnosis.database.Describe();
  if (!diagnosis.database_damage.empty()) return diagnosis;

  Options look = options;
  look.mode = OpenMode::kReadOnly;
  look.cache = {.size_bytes = 8 * kMiB, .policy = CachePolicy::kBlock};
  Storage storage(std::move(look), store.label);
  if (const Status opened = shrinks || thorough ? storage.Open() : storage.OpenCatalogOnly();
      !opened.ok()) {
    diagnosis.database_damage.push_back(opened.message());
    return diagnosis;
  }
  RETURN_IF_ERROR(CompareTables(storage, store, diagnosis));
  if (shrinks) diagnosis.size_fits = CheckSmallerSizeFits(storage);
  return diagnosis;
}

Status Diagnosis::RefuseOldFastDirectory(const Options& options) const {
  if (!fast_is_older) return {};
  return Error(
      ESTALE,
      "the fast directory {} is older than the slow one, which has been written to since; "
      "use the current fast directory, or run `hotrapfs recover` into an empty one. "
      "`hotrapfs export` still gets the files out of this one{}",
      Quoted(options.fast_directory),
      newer_table.empty()
          ? ""
          : fmt::format(". If {} was only put there by mistake, move it out", newer_table));
}

Status Diagnosis::Verdict(const Options& options) const {
  if (!database_damage.empty() || damage_marker) {
    return Error(EBADMSG,
                 "the fast directory {} is damaged: {}; `hotrapfs check --repair` saves what it "
                 "can, and `hotrapfs export` copies it out without changing anything",
                 Quoted(options.fast_directory),
                 database_damage.empty() ? *damage_marker
                                         : fmt::format("{}", fmt::join(database_damage, "; ")));
  }
  RETURN_IF_ERROR(RefuseOldFastDirectory(options));
  if (histories_differ) {
    return Error(
        ESTALE,
        "{} and {} come from two copies of the store that were used apart; find the matching "
        "directory, or let `hotrapfs check --repair` save what the two agree on",
        Quoted(options.fast_directory), Quoted(options.slow_directory));
  }
  if (IsReadOnly(options.mode)) return {};
  if (!missing_slow_tables.empty()) {
    return Error(ESTALE,
                 "the slow directory {} lacks {} of its tables, such as {}: it is an older copy, "
                 "or files were lost. Put them back if you can; otherwise `hotrapfs check "
                 "--repair` saves what is there",
                 Quoted(options.slow_directory), missing_slow_tables.size(),
                 missing_slow_tables.front());
  }
  if (!missing_fast_tables.empty()) {
    return Error(
        EBADMSG,
        "the fast directory {} lacks {} of its tables, such as {}, whose data the slow disk did "
        "not have yet; `hotrapfs check --repair` names the files and saves the rest",
        Quoted(options.fast_directory), missing_fast_tables.size(), missing_fast_tables.front());
  }
  if (!cut_tables.empty()) {
    return Error(
        EBADMSG,
        "{} of the store's tables, such as {}, have been cut short and lack data; `hotrapfs check "
        "--repair` mends what has another copy, and names the damaged files",
        cut_tables.size(), cut_tables.front());
  }
  return size_fits;
}

}  // namespace hotrapfs::tiering
