#include "ralt/history.h"

#include <algorithm>
#include <chrono>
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

constexpr std::chrono::milliseconds kFirstBackOff(250);
constexpr std::chrono::minutes kLongestBackOff(5);

// A new manifest, and the partly filled blocks of two new files.
constexpr uint64_t kBookkeepingBytes = 32 * kKiB;
// At worst a summary has a row to itself.
constexpr uint64_t kLoneSummaryBytes = kSummaryBytes + 16;

}  // namespace

History::History(Options options)
    : options_(std::move(options)),
      capacity_(std::clamp(options_.fast_size_bytes / kFastBytesPerBufferedSummary,
                           kMinBufferedSummaries, kMaxBufferedSummaries)) {}

Result<Admission::State> History::OpenTable() {
  ASSIGN_OR_RETURN(table_, PageTable::Open(options_));
  ASSIGN_OR_RETURN(const std::string bytes, table_->ReadState());
  if (bytes.empty()) return Admission::State{};
  const std::optional<Admission::State> state = DecodeState(bytes);
  if (!state) return Status(EBADMSG, "its format is unknown");
  return *state;
}

Admission::State History::Open() {
  const Result<Admission::State> state = OpenTable();
  return KeepTableIfOk(state.status()) ? *state : Admission::State{};
}

bool History::Reopen() {
  return !table_ && options_.clock->Now() >= retry_at_ && KeepTableIfOk(OpenTable().status());
}

bool History::KeepTableIfOk(const Status& status) {
  if (status.ok()) return true;
  log::Warning("dropping the access table in {}, which will be relearned: {}",
               Quoted(options_.directory), Quoted(status.message()));
  table_.reset();
  PageTable::Destroy(options_);
  ++resets_;
  // A lone failure is retried at once; each that follows soon after doubles the wait.
  const Instant now = options_.clock->Now();
  if (now - retry_at_ > kLongestBackOff) back_off_ = {};
  retry_at_ = now + back_off_;
  back_off_ = std::clamp<Duration>(2 * back_off_, kFirstBackOff, kLongestBackOff);
  return false;
}

std::string History::SavedPage(uint64_t page) {
  if (!table_) return {};
  Result<std::string> summaries = table_->ReadPage(page);
  return KeepTableIfOk(summaries.status()) ? *std::move(summaries) : std::string();
}

uint64_t History::Prepare(std::span<const LoggedAccess> accesses, IsHot is_hot) {
  std::vector<uint64_t> wanted;
  for (const LoggedAccess& access : accesses) {
    const auto [entry, added] = buffered_.try_emplace(access.key);
    if (!added) continue;
    entry->second.hot = is_hot(access.key);
    if (!entry->second.hot) wanted.push_back(access.key);
  }
  std::sort(wanted.begin(), wanted.end());
  uint64_t new_keys = 0;
  std::string summaries;
  for (size_t i = 0; i < wanted.size(); ++i) {
    const uint64_t key = wanted[i];
    if (i == 0 || PageOf(key) != PageOf(wanted[i - 1])) summaries = SavedPage(PageOf(key));
    AccessSummary& summary = buffered_[key];
    if (!forgotten_.Contains(key)) summary = FindSummary(summaries, key).value_or(AccessSummary{});
    summary.hot = false;
    summary.replaces_older = true;
    if (!summary.exists()) ++new_keys;
  }
  return new_keys;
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
      if (forgotten_.Contains(key)) buffered_[key].replaces_older = true;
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

void History::Save(const Admission::State& state) {
  BufferErasures();
  if (table_ && !buffered_.empty())
    KeepTableIfOk(table_->Write(BufferedPages(), EncodeState(state)));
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
  return table_ && KeepTableIfOk(table_->Rewrite(std::move(filter)));
}

IdSet History::Recent(uint64_t first, uint64_t limit, Moment now) {
  IdSet recent;
  const auto consider = [&](uint64_t key, const AccessSummary& summary) {
    if (first <= key && key < limit && InWindow(summary, now)) recent.Add(key);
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
