#include <fmt/core.h>

#include <algorithm>
#include <functional>
#include <optional>

#include "base/text.h"
#include "base/units.h"
#include "mount/stats/figures.h"
#include "mount/text/progress_line.h"
#include "mount/text/quantities.h"

namespace hotrapfs::mount {
namespace {

constexpr size_t kBarWidth = 24;
constexpr size_t kBusiestRequestsShown = 4;

std::string Percent(uint64_t part, uint64_t whole) {
  if (whole == 0) return "-";
  return fmt::format("{:.1f}%", 100 * static_cast<double>(part) / static_cast<double>(whole));
}

// Writes the screen, a paragraph to a method. A figure that the daemon did not send reads as zero.
class Summary {
 public:
  explicit Summary(const Figures& figures) : figures_(figures) {}

  std::string Write() && {
    text_ = fmt::format("{}: hotrapfs {}, pid {}, {}up {}\n\n", Text("mountpoint"), Text("version"),
                        Number("pid"), Find<bool>("read_only").value_or(false) ? "read-only, " : "",
                        Time("uptime_seconds"));
    FastTier();
    SlowTier();
    Snapshots();
    Scrub();
    Reads();
    Contents();
    Cache();
    Requests();
    Warnings();
    return std::move(text_);
  }

 private:
  void FastTier() {
    BarLine("fast", Number("fast.used_bytes"), Number("fast.size_bytes"));
    Line("", "{}", Text("fast.directory"));
    Line("", "data {}, metadata {}, pinned {} of {}", Bytes("fast.data_bytes"),
         Bytes("fast.metadata_bytes"), Bytes("fast.pinned_bytes"), Bytes("fast.pin_limit_bytes"));
    Line("", "{} written, {} read", Bytes("fast.written_bytes"), Bytes("fast.read_bytes"));
  }

  void SlowTier() {
    const uint64_t used = Number("slow.used_bytes");
    BarLine("slow", used, used + Number("slow.available_bytes"));
    Line("", "{}", Text("slow.directory"));
    Line("", "{} written, {} read, {}", Bytes("slow.written_bytes"), Bytes("slow.read_bytes"),
         Has("slow.idle_seconds") ? "last used " + Time("slow.idle_seconds") + " ago"
                                  : "not used yet");
    std::string causes;
    for (const char* cause :
         {"reads", "demotions", "safepoints", "reclaims", "scrubs", "fetches"}) {
      if (const uint64_t count = Number(fmt::format("wake_ups.{}", cause)); count > 0) {
        causes += fmt::format("{} {} by {}", causes.empty() ? "" : ",", FormatCount(count), cause);
      }
    }
    Line("", "wake-ups:{}", causes.empty() ? " none" : causes);
    Line("safepoint", "{}; {}",
         Has("safepoint.age_seconds") ? Time("safepoint.age_seconds") + " old" : "none yet",
         Has("safepoint.uncovered_seconds")
             ? "the oldest change since has waited " + Time("safepoint.uncovered_seconds")
             : "no change is waiting");
  }

  uint64_t SnapshotBytes() const {
    return Number("snapshots.data_bytes") + Number("snapshots.metadata_bytes");
  }

  void Snapshots() {
    if (Number("snapshots.count") == 0) return;
    Line("snapshots", "{}, the newest {} old; they alone hold {}", Count("snapshots.count"),
         Time("snapshots.age_seconds"), FormatBytes(SnapshotBytes()));
  }

  void Scrub() {
    const std::string now = Percent(Number("scrub.verified_bytes"), Number("scrub.expected_bytes"));
    Line("scrub", "{}{}",
         Has("scrub.age_seconds") ? "ended " + Time("scrub.age_seconds") + " ago" : "none yet",
         Find<bool>("scrub.under_way").value_or(false) ? "; one is under way, at " + now : "");
  }

  void Reads() {
    const uint64_t memory = Number("reads.dram") + Number("reads.promotion_cache");
    const uint64_t hits = memory + Number("reads.fast");
    const uint64_t slow = Number("reads.slow") + Number("reads.read_ahead");
    Line("hit rate", "{} {} of {}", Bar(hits, hits + slow, kBarWidth), Percent(hits, hits + slow),
         Counted(hits + slow, "read"));
    Line("", "memory {}, fast {}, slow {} ({} read ahead)", FormatCount(memory),
         Count("reads.fast"), FormatCount(slow), Count("reads.read_ahead"));
    const uint64_t promoted = Number("movement.promoted_by_flush_bytes") +
                              Number("movement.promoted_by_compaction_bytes") +
                              Number("movement.promoted_by_popularity_bytes") +
                              Number("movement.promoted_by_hand_bytes") +
                              Number("movement.hinted_bytes");
    Line("movement", "demoted {}, retained {}, hot set {}", Bytes("movement.demoted_bytes"),
         Bytes("movement.retained_bytes"), Bytes("ralt.hot_bytes"));
    Line("", "promoted {}: {} by flush, {} by compaction, {} on trial", FormatBytes(promoted),
         Bytes("movement.promoted_by_flush_bytes"), Bytes("movement.promoted_by_compaction_bytes"),
         Bytes("movement.hinted_bytes"));
    Line("", "promotion and retention wrote {} today{}", Bytes("wear.today_bytes"),
         Has("wear.budget_bytes") ? ", of " + Bytes("wear.budget_bytes") : "");
    if (const uint64_t refusals = Number("wear.refusals"); refusals > 0) {
      Line("", "tables that ssd_write_budget has refused: {}", FormatCount(refusals));
    }
  }

  void Contents() {
    const uint64_t logical = Number("store.logical_bytes");
    const uint64_t unique = Number("store.unique_bytes");
    const uint64_t by_dedup = Excess(logical, unique + Number("store.dirty_bytes"));
    Line("contents", "{} in {}, stored in {}", FormatBytes(logical),
         Counted(Number("store.inodes"), "inode"), Bytes("store.stored_bytes"));
    Line("", "compression saves {}, dedup saves {}",
         FormatBytes(Excess(unique, Number("store.stored_bytes"))), FormatBytes(by_dedup));
  }

  void Cache() {
    Line("cache", "{}, {}", Bytes("cache.size_bytes"), Text("cache.policy"));
    for (const std::string_view share : {"records", "pointers", "blocks"}) {
      const std::string prefix = fmt::format("cache.{}.", share);
      Line("", "{:<9}{:>10} of {:>10}, hit rate {}", share, Bytes(prefix + "used_bytes"),
           Bytes(prefix + "target_bytes"),
           Percent(Number(prefix + "hits"), Number(prefix + "lookups")));
    }
  }

  void Requests() {
    std::vector<std::pair<uint64_t, std::string>> counts;
    uint64_t total = 0;
    for (const Figure& figure : figures_) {
      if (!figure.name.starts_with(kRequestsPrefix) || Number(figure.name) == 0) continue;
      counts.emplace_back(Number(figure.name), figure.name.substr(kRequestsPrefix.size()));
      total += counts.back().first;
    }
    std::sort(counts.begin(), counts.end(), std::greater());
    counts.resize(std::min(counts.size(), kBusiestRequestsShown));
    std::string busiest;
    for (const auto& [count, operation] : counts) {
      busiest += fmt::format("{} {} {}", busiest.empty() ? ":" : ",", Escaped(operation),
                             FormatCount(count));
    }
    Line("requests", "{}{}", FormatCount(total), busiest);
    if (const std::string transport = Text("fuse.transport"); !transport.empty()) {
      Line("", "through {}", transport == "device" ? "/dev/fuse" : "io_uring");
    }
  }

  void Warnings() {
    if (Number("slow.available_bytes") < kMiB && SnapshotBytes() > 0) {
      Line("WARNING", "the store is full, and snapshots hold {}; see 'hotrapfs snapshot list'",
           FormatBytes(SnapshotBytes()));
    }
    if (const uint64_t faults = Number("scrub.unmended_faults"); faults > 0) {
      Line("WARNING", "the last scrub left {} and {}; the log names them", Counted(faults, "fault"),
           Counted(Number("scrub.damaged_files"), "damaged file"));
    }
    if (Find<bool>("slow.failing").value_or(false)) {
      Line("WARNING", "requests to the slow disk are failing; the log has the reason");
    }
    if (const uint64_t damaged = Number("store.damaged_records"); damaged > 0) {
      Line("WARNING", "{} met, {} repaired; run 'hotrapfs scrub'",
           Counted(damaged, "damaged record"), Count("store.repaired_records"));
    }
  }

  template <typename... Args>
  void Line(std::string_view title, fmt::format_string<Args...> format, Args&&... args) {
    text_ += fmt::format("{:<11}{}\n", title, fmt::format(format, std::forward<Args>(args)...));
  }

  void BarLine(std::string_view title, uint64_t used, uint64_t size) {
    Line(title, "{} {} of {} ({})", Bar(used, size, kBarWidth), FormatBytes(used),
         FormatBytes(size), Percent(used, size));
  }

  template <typename T>
  std::optional<T> Find(std::string_view name) const {
    for (const Figure& figure : figures_) {
      if (figure.name == name && std::holds_alternative<T>(figure.value)) {
        return std::get<T>(figure.value);
      }
    }
    return std::nullopt;
  }

  bool Has(std::string_view name) const { return Find<uint64_t>(name).has_value(); }
  uint64_t Number(std::string_view name) const { return Find<uint64_t>(name).value_or(0); }
  std::string Bytes(std::string_view name) const { return FormatBytes(Number(name)); }
  std::string Count(std::string_view name) const { return FormatCount(Number(name)); }
  std::string Time(std::string_view name) const {
    return FormatDuration(std::chrono::seconds(Number(name)));
  }
  std::string Text(std::string_view name) const {
    return Escaped(Find<std::string>(name).value_or(""));
  }

  const Figures& figures_;
  std::string text_;
};

}  // namespace

std::string FormatSummary(const Figures& figures) { return Summary(figures).Write(); }

}  // namespace hotrapfs::mount
