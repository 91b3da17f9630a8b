#include "tiering/snapshot/snapshot_policy.h"

#include <array>
#include <ctime>
#include <functional>
#include <map>

#include "base/text.h"

namespace hotrapfs::tiering {

Status CheckSnapshotName(std::string_view name) {
  const auto refuse = [&](std::string_view reason) {
    return Error(EINVAL, "{} cannot name a snapshot: {}",
                 Quoted(name.substr(0, kMaxSnapshotNameBytes)), reason);
  };
  if (name.size() > kMaxSnapshotNameBytes) {
    return refuse(fmt::format("it has more than {} bytes", kMaxSnapshotNameBytes));
  }
  if (name.empty() || name == "." || name == ".." || name.find('/') != std::string_view::npos) {
    return refuse("it must be a file name, with no slash");
  }
  if (Escaped(name) != name) {
    return refuse("it must be UTF-8, with no control character or backslash");
  }
  if (name.starts_with('-')) return refuse("it would look like an option");
  if (name.starts_with(kScheduledPrefix)) {
    return refuse(fmt::format("names that start with '{}' are the schedule's", kScheduledPrefix));
  }
  return {};
}

std::string NameOfMoment(WallTime moment) {
  const std::time_t seconds = std::chrono::system_clock::to_time_t(moment);
  std::tm parts{};
  gmtime_r(&seconds, &parts);
  std::array<char, 32> text{};
  return {text.data(), std::strftime(text.data(), text.size(), "%F-%H%M%S", &parts)};
}

std::vector<bool> KeptBySchedule(const SnapshotSchedule& schedule,
                                 std::span<const WallTime> times) {
  // 1970 began on a Thursday.
  constexpr WallTime kAMonday(std::chrono::days(-3));
  const std::array<std::pair<Duration, uint32_t>, 3> rules = {
      {{std::chrono::hours(1), schedule.hours},
       {std::chrono::days(1), schedule.days},
       {std::chrono::weeks(1), schedule.weeks}}};
  std::vector<bool> kept(times.size());
  for (auto [length, count] : rules) {
    std::map<int64_t, size_t, std::greater<>> first_of_period;
    for (size_t i = 0; i < times.size(); ++i) {
      size_t& first = first_of_period.try_emplace((times[i] - kAMonday) / length, i).first->second;
      if (times[i] < times[first]) first = i;
    }
    for (const auto& [period, first] : first_of_period) {
      if (count-- == 0) break;
      kept[first] = true;
    }
  }
  return kept;
}

}  // namespace hotrapfs::tiering
