#include "tiering/salvage/salvage.h"

#include <algorithm>
#include <map>
#include <set>
#include <utility>

#include "base/text.h"
#include "base/units.h"
#include "tiering/salvage/file_image.h"
#include "tiering/salvage/log_scan.h"
#include "tiering/salvage/table_merge.h"
#include "tiering/salvage/table_tail.h"

namespace hotrapfs::tiering {
namespace salvage {
namespace {

using RowVisitor = absl::FunctionRef<Status(std::string_view, std::string_view)>;

// Whether the range holds any key from `first` to `last`, both included.
bool Touches(const KeyRange& range, std::string_view first, std::string_view last) {
  return range.first <= last && (range.limit.empty() || first < range.limit);
}

class FamilySalvage {
 public:
  explicit FamilySalvage(const SalvageSources& sources)
      : sources_(sources), lost_(sources.missing) {
    outcome_.lost_ranges = lost_.size();
  }

  Result<SalvageOutcome> Run(RowVisitor visit) && {
    ReadLogs();
    std::vector<SurveyedTable> tables = Survey(sources_.tables);
    const auto damaged = [](const SurveyedTable& table) { return !table.scan.lost.empty(); };
    std::vector<SurveyedTable> fallback;
    if (!lost_.empty() || std::ranges::any_of(tables, damaged)) {
      fallback = Survey(sources_.fallback);
    }
    for (const SurveyedTable& table : fallback) {
      if (sources_.fallback_is_same_database && table.file.number != 0) {
        fallback_files_[table.file.number] = RangeOf(table);
      }
    }
    for (const SurveyedTable& table : tables) NoteLoss(table.file, table.scan.lost);
    std::erase_if(fallback, [&](const SurveyedTable& table) {
      return !IsLost(table.scan.first_key, table.scan.last_key);
    });

    TableMerge current(std::move(tables), [&](const SurveyedTable& table, const TableScan& scan) {
      NoteDamage(table.file);
      NoteLoss(table.file, scan.lost);
    });
    TableMerge older(std::move(fallback),
                     [&](const SurveyedTable& table, const TableScan&) { NoteDamage(table.file); });
    RETURN_IF_ERROR(Merge(current, older, visit));
    outcome_.damaged_files.assign(damaged_.begin(), damaged_.end());
    return std::move(outcome_);
  }

 private:
  static KeyRange RangeOf(const SurveyedTable& table) {
    if (!table.scan.lost.empty()) return {};
    return {table.scan.first_key, table.scan.last_key + '\0'};
  }

  void ReadLogs() {
    std::vector<SalvageFile> logs = sources_.logs;
    std::ranges::stable_sort(logs, {}, &SalvageFile::number);
    std::optional<uint64_t> expected;  // the sequence number that the next log starts with
    const SalvageFile* previous = nullptr;
    for (const SalvageFile& log : logs) {
      FileImage image = ReadImage(*log.disk, log.name);
      const LogScan scan = ScanLog(image.bytes, sources_.family, [&](Version version) {
        SourcedVersion& newest = logged_[version.key];
        SourcedVersion candidate{std::move(version), log.number};
        if (!newest.Beats(candidate)) newest = std::move(candidate);
      });
      // A log's end was torn by a crash, unless the next log shows that commits are missing.
      if (expected && scan.first_sequence > expected) {
        ++outcome_.lost_commits;
        NoteDamage(*previous);
      }
      if (scan.next_sequence) expected = scan.next_sequence;
      previous = &log;
      const uint64_t lost = std::max<uint64_t>(scan.gaps, image.complete ? 0 : 1);
      if (!image.complete) expected.reset();
      outcome_.lost_commits += lost;
      outcome_.corrected_bits += scan.corrected_bits;
      if (lost + scan.corrected_bits > 0) NoteDamage(log);
    }
  }

  std::vector<SurveyedTable> Survey(const std::vector<SalvageFile>& files) {
    std::vector<SurveyedTable> tables;
    for (const SalvageFile& file : files) {
      const TableScan& scan = tables.emplace_back(SurveyTable(file)).scan;
      outcome_.corrected_bits += scan.corrected_bits;
      if (scan.damaged) NoteDamage(file);
    }
    return tables;
  }

  void NoteDamage(const SalvageFile& file) { damaged_.insert(file.disk->Path(file.name)); }

  void NoteLoss(const SalvageFile& file, const std::vector<KeyRange>& ranges) {
    // Too wide a range would bring back deleted rows. A copy of the table tells where it ends.
    const auto copy = fallback_files_.find(file.number);
    for (KeyRange range : ranges) {
      if (copy != fallback_files_.end()) {
        range.first = std::max(range.first, copy->second.first);
        if (range.limit.empty()) range.limit = copy->second.limit;
      }
      lost_.push_back(std::move(range));
      ++outcome_.lost_ranges;
    }
  }

  bool IsLost(std::string_view first, std::string_view last) const {
    return std::ranges::any_of(lost_,
                               [&](const KeyRange& range) { return Touches(range, first, last); });
  }

  // The next key's newest version in the logs and the tables. `in_tables` is the tables' next.
  std::optional<SourcedVersion> NextCurrent(TableMerge& tables,
                                            std::optional<SourcedVersion>& in_tables) {
    if (!in_tables) in_tables = tables.Next();
    if (logged_.empty() || (in_tables && in_tables->version.key < logged_.begin()->first)) {
      return std::exchange(in_tables, std::nullopt);
    }
    SourcedVersion newest = std::move(logged_.extract(logged_.begin()).mapped());
    if (in_tables && in_tables->version.key == newest.version.key) {
      if (in_tables->Beats(newest)) newest = std::move(*in_tables);
      in_tables.reset();
    }
    return newest;
  }

  // Whether the fallback's version of a key is known to be at least as new as the surviving one.
  bool Supersedes(const SourcedVersion& fallback, const SourcedVersion& survivor) const {
    const uint64_t sequence = survivor.version.sequence;
    return fallback_files_.contains(survivor.file) ||
           (sources_.fallback_is_same_database && sequence != 0 &&
            sequence < fallback.version.sequence);
  }

  Status Merge(TableMerge& tables, TableMerge& fallback, RowVisitor visit) {
    const auto give = [&](const Version& version) {
      if (version.deleted) return Status();
      ++outcome_.rows;
      return visit(version.key, version.value);
    };
    std::optional<SourcedVersion> in_tables;
    std::optional<SourcedVersion> older = fallback.Next();
    for (;;) {
      std::optional<SourcedVersion> current = NextCurrent(tables, in_tables);
      for (; older && (!current || older->version.key <= current->version.key);
           older = fallback.Next()) {
        const std::string& key = older->version.key;
        if (!IsLost(key, key)) continue;
        if (!current || key < current->version.key) {
          RETURN_IF_ERROR(give(older->version));
        } else if (Supersedes(*older, *current)) {
          current = older;
        }
      }
      if (!current) return {};
      RETURN_IF_ERROR(give(current->version));
    }
  }

  const SalvageSources& sources_;
  std::vector<KeyRange> lost_;
  std::map<std::string, SourcedVersion> logged_;
  std::map<uint64_t, KeyRange> fallback_files_;  // by number, if it is of the same database
  std::set<std::string> damaged_;
  SalvageOutcome outcome_;
};

}  // namespace
}  // namespace salvage

Result<SalvageOutcome> SalvageFamily(
    const SalvageSources& sources,
    absl::FunctionRef<Status(std::string_view key, std::string_view value)> visit) {
  return salvage::FamilySalvage(sources).Run(visit);
}

Result<std::string> FamilyNameOfTable(const Disk& disk, std::string_view name) {
  constexpr uint64_t kTailBytes = 256 * kKiB;  // larger properties are left to GuessFamily
  const salvage::FileImage tail = salvage::ReadImage(disk, name, kTailBytes);
  if (auto properties = salvage::FindProperties(tail.bytes)) return std::move(properties->family);
  if (auto family = salvage::GuessFamily(tail.bytes)) return *std::move(family);
  return Error(EBADMSG, "the table {} no longer says what it holds", Quoted(disk.Path(name)));
}

}  // namespace hotrapfs::tiering
