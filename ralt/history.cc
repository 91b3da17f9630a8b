#include "ralt/history.h"

#include <algorithm>
#include <chrono>
#include <optional>
#include <utility>

#include "base/log.h"
#include "base/text.h"
#include "base/units.h"

namespace hotrapfs::ralt {
namespace {

// One save writes at most about 0.5% of the fast size, and the buffer takes at most 9 MiB.
constexpr uint64_t kFastBytesPerBufferedSummary = 2 * kKiB;
constexpr uint64_t kMinBufferedSummaries = 4'000;
constexpr uint64_t kMaxBufferedSummaries = 200'000;
// Under 1 MiB. The predecessors of heirs are looked up one by one, in no order.
constexpr size_t kMaxSavedPages = 128;

constexpr std::chrono::milliseconds kFirstBackOff(250);
constexpr std::chrono::minutes kLongestBackOff(5);

constexpr Tick kRecentTicks = kTicksPerFastSize / 2;

// A new manifest, the state, and the partly filled blocks of two new files.
constexpr uint64_t kBookkeepingBytes = 40 * kKiB;
// At worst a summary has a row to itself.
constexpr uint64_t kLoneSummaryBytes = kSummaryBytes + 16;

}  // namespace

History::History(Options options)
    : options_(std::move(options)),
      capacity_(std::clamp(options_.fast_size_bytes / kFastBytesPerBufferedSummary,
                           kMinBufferedSummaries, kMaxBufferedSummaries)) {}

Result<History::Saved> History::OpenTable() {
  ASSIGN_OR_RETURN(table_, PageTable::Open(options_));
  ASSIGN_OR_RETURN(const std::string state_bytes, table_->ReadRow(kStateRow));
  if (state_bytes.empty()) return Saved{};
  if (IsVersion1State(state_bytes)) return TakeHotKeysOfVersion1();
  ASSIGN_OR_RETURN(const std::string sweeps_bytes, table_->ReadRow(kSweepsRow));
  const std::optional<Admission::State> state = DecodeState(state_bytes);
  std::optional<SweepHistory::Passes> passes =
      sweeps_bytes.empty() ? SweepHistory::Passes() : DecodePasses(sweeps_bytes);
  if (!state || !passes) return Status(EBADMSG, "its format is unknown");
  return Saved{*state, *std::move(passes)};
}

Result<History::Saved> History::TakeHotKeysOfVersion1() {
  Saved saved;
  RETURN_IF_ERROR(table_->Scan(0, UINT64_MAX, [&](uint64_t page, std::string_view summaries) {
    ForEachHotInVersion1(page, summaries, [&](uint64_t key, const AccessSummary& summary) {
      saved.hot_in_old_format.Add(key, summary.size_bytes);
    });
  }));
  table_.reset();
  PageTable::Destroy(options_);
  return saved;
}

History::Saved History::Open() {
  Result<Saved> saved = OpenTable();
  return KeepTableIfOk(saved.status()) ? *std::move(saved) : Saved{};
}

bool History::Reopen() {
  return !table_ && options_.clock->Now() >= retry_at_ && KeepTableIfOk(OpenTable().status()) &&
         has_table();
}

bool History::KeepTableIfOk(const Status& status) {
  if (status.ok()) return true;
  log::Warning("dropping the access table in {}, which will be relearned: {}",
               Quoted(options_.directory), Quoted(status.message()));
  table_.reset();
  saved_pages_.clear();
  PageTable::Destroy(options_);
  ++resets_;
  // A lone failure is retried at once; each that follows soon after doubles the wait.
  const Instant now = options_.clock->Now();
  if (now - retry_at_ > kLongestBackOff) back_off_ = {};
  retry_at_ = now + back_off_;
  back_off_ = std::clamp<Duration>(2 * back_off_, kFirstBackOff, kLongestBackOff);
  return false;
}

std::string_view History::SavedPage(uint64_t page) {
  if (!table_) return {};
  if (const auto known = saved_pages_.find(page); known != saved_pages_.end()) return known->second;
  Result<std::string> summaries = table_->ReadPage(page);
  if (!KeepTableIfOk(summaries.status())) return {};
  if (saved_pages_.size() == kMaxSavedPages) saved_pages_.clear();
  return saved_pages_[page] = *std::move(summaries);
}

AccessSummary History::FindSaved(uint64_t key) {
  if (forgotten_.Contains(key)) return {};
  return FindSummary(SavedPage(PageOf(key)), key).value_or(AccessSummary{});
}

void History::Prepare(std::vector<uint64_t> keys) {
  std::erase_if(keys, [&](uint64_t key) { return buffered_.contains(key); });
  std::sort(keys.begin(), keys.end());
  for (const uint64_t key : keys) At(key);
}

AccessSummary& History::At(uint64_t key) {
  const auto [entry, added] = buffered_.try_emplace(key);
  if (added) entry->second = FindSaved(key);
  return entry->second;
}

AccessSummary History::Find(uint64_t key) {
  const auto entry = buffered_.find(key);
  return entry != buffered_.end() ? entry->second : FindSaved(key);
}

void History::Forget(const IdSet& keys) {
  if (keys.size() < buffered_.size()) {
    keys.ForEach([&](uint64_t key) { buffered_.erase(key); });
  } else {
    absl::erase_if(buffered_, [&](const auto& entry) { return keys.Contains(entry.first); });
  }
  forgotten_ |= keys;
}

// Most deleted keys were never read, and must cost no write.
void History::BufferErasures() {
  std::optional<uint64_t> page;
  forgotten_.ForEach([&](uint64_t forgotten) {
    if (page == PageOf(forgotten)) return;
    page = PageOf(forgotten);
    ForEachSummary(*page, SavedPage(*page), [&](uint64_t key, const AccessSummary& /*summary*/) {
      if (forgotten_.Contains(key)) buffered_.try_emplace(key);
    });
  });
  forgotten_ = {};
}

PageTable::Pages History::BufferedPages() const {
  std::vector<std::pair<uint64_t, const AccessSummary*>> sorted;
  sorted.reserve(buffered_.size());
  for (const auto& [key, summary] : buffered_) sorted.emplace_back(key, &summary);
  std::sort(sorted.begin(), sorted.end(),
            [](const auto& a, const auto& b) { return a.first < b.first; });
  PageTable::Pages pages;
  for (const auto& [key, summary] : sorted) {
    if (pages.empty() || pages.back().first != PageOf(key)) pages.emplace_back(PageOf(key), "");
    AppendSummary(pages.back().second, key, *summary);
  }
  return pages;
}

void History::Save(const Admission::State& state, const SweepHistory::Passes* changed_passes) {
  BufferErasures();
  saved_pages_.clear();
  if (table_ && (!buffered_.empty() || changed_passes != nullptr)) {
    const std::string sweeps = changed_passes != nullptr ? EncodePasses(*changed_passes) : "";
    KeepTableIfOk(table_->Write(BufferedPages(), EncodeState(state), sweeps));
  }
  if (table_ || full()) buffered_.clear();
}

void History::CompactIfDue(uint64_t summaries) {
  if (table_) KeepTableIfOk(table_->CompactIfDue(summaries));
}

bool History::Scan(SummaryVisitor visit) {
  return table_ &&
         KeepTableIfOk(table_->Scan(0, UINT64_MAX, [&](uint64_t page, std::string_view summaries) {
           ForEachSummary(page, summaries, visit);
         }));
}

bool History::Rewrite(PageTable::SummaryFilter filter) {
  saved_pages_.clear();
  return table_ && KeepTableIfOk(table_->Rewrite(std::move(filter)));
}

IdSet History::Recent(uint64_t first, uint64_t limit, Tick now) {
  IdSet recent;
  const auto consider = [&](uint64_t key, const AccessSummary& summary) {
    const bool lately = summary.exists() && Elapsed(summary.last, now) <= kRecentTicks;
    if (first <= key && key < limit && lately) recent.Add(key);
  };
  if (table_) {
    KeepTableIfOk(
        table_->Scan(PageOf(first), PageOf(limit), [&](uint64_t page, std::string_view summaries) {
          ForEachSummary(page, summaries, consider);
        }));
  }
  recent -= forgotten_;
  for (const auto& [key, summary] : buffered_) consider(key, summary);
  return recent;
}

uint64_t History::DemandBytes() const {
  // The caller asks only now and then, so allow for summaries that arrive meanwhile.
  const uint64_t save_bytes =
      std::min(buffered_.size() + capacity_ / 8, capacity_) * kLoneSummaryBytes;
  return kBookkeepingBytes + save_bytes + (table_ ? table_->DiskBytes() : 0);
}

}  // namespace hotrapfs::ralt
