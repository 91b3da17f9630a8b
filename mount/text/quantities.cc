#include "mount/text/quantities.h"

#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>
#include <cmath>
#include <ctime>
#include <optional>

#include "base/text.h"

namespace hotrapfs::mount {
namespace {

constexpr double kMaxSizeBytes = 0x1p62;
constexpr int64_t kDayMilliseconds = 86'400'000;
constexpr int64_t kMaxDays = 3650;

struct TimeUnit {
  std::array<std::string_view, 5> names;
  int64_t milliseconds;
};

constexpr std::array<TimeUnit, 6> kTimeUnits = {{
    {{"w", "week", "weeks"}, 7 * kDayMilliseconds},
    {{"d", "day", "days"}, kDayMilliseconds},
    {{"h", "hr", "hrs", "hour", "hours"}, 3'600'000},
    {{"m", "min", "mins", "minute", "minutes"}, 60'000},
    {{"s", "sec", "secs", "second", "seconds"}, 1000},
    {{"ms", "msec"}, 1},
}};

std::string_view TakeAnyOf(std::string_view& text, std::string_view characters) {
  const std::string_view taken = text.substr(0, text.find_first_not_of(characters));
  text.remove_prefix(taken.size());
  return taken;
}

// Digits with at most one point: no sign, exponent or "inf".
std::optional<double> TakeNumber(std::string_view& text) {
  TakeAnyOf(text, " ");
  const std::string_view digits = TakeAnyOf(text, "0123456789.");
  TakeAnyOf(text, " ");
  double value = 0;
  const char* const last = digits.data() + digits.size();
  const auto [end, error] = std::from_chars(digits.data(), last, value);
  if (error != std::errc() || end != last) return std::nullopt;
  return value;
}

std::string Lowercase(std::string_view text) {
  std::string lower(text);
  for (char& letter : lower) letter = static_cast<char>(std::tolower(static_cast<uint8_t>(letter)));
  return lower;
}

std::optional<double> BytesPerUnit(std::string_view unit) {
  if (unit.empty() || unit == "b") return 1;
  const size_t prefix = std::string_view("kmgtp").find(unit[0]);
  if (prefix == std::string_view::npos) return std::nullopt;
  const std::string_view rest = unit.substr(1);
  if (rest == "b") return std::pow(1000, prefix + 1);
  if (rest.empty() || rest == "i" || rest == "ib") return std::pow(1024, prefix + 1);
  return std::nullopt;
}

std::optional<int64_t> MillisecondsPerUnit(std::string_view name) {
  if (name.empty()) return std::nullopt;
  for (const TimeUnit& unit : kTimeUnits) {
    if (std::count(unit.names.begin(), unit.names.end(), name) > 0) return unit.milliseconds;
  }
  return std::nullopt;
}

}  // namespace

uint64_t Size::Of(uint64_t whole_bytes) const {
  return fraction > 0 ? static_cast<uint64_t>(fraction * static_cast<double>(whole_bytes)) : bytes;
}

Result<double> ParsePercentage(std::string_view text) {
  std::string_view rest = text;
  const std::optional<double> number = TakeNumber(rest);
  if (!number || rest != "%" || *number > 100) {
    return Error(EINVAL, "{} is not a percentage from 0% to 100%", Quoted(text));
  }
  return *number / 100;
}

Result<Size> ParseSize(std::string_view text) {
  if (text.ends_with('%')) {
    ASSIGN_OR_RETURN(const double fraction, ParsePercentage(text));
    return Size{.fraction = fraction};
  }
  std::string_view rest = text;
  const std::optional<double> number = TakeNumber(rest);
  const std::optional<double> unit = BytesPerUnit(Lowercase(rest));
  if (!number || !unit) {
    return Error(EINVAL, "{} is not a size; write it like 512M, 10G, 1.5T or 80%", Quoted(text));
  }
  if (*number * *unit > kMaxSizeBytes) return Error(EINVAL, "{} is too large", Quoted(text));
  return Size{.bytes = static_cast<uint64_t>(std::llround(*number * *unit))};
}

Result<std::chrono::milliseconds> ParseDuration(std::string_view text) {
  std::string lower = Lowercase(text);
  if (lower.find_first_not_of("0123456789.") == std::string::npos) lower += 's';
  double total = 0;
  for (std::string_view rest = lower; !rest.empty();) {
    const std::optional<double> number = TakeNumber(rest);
    const auto unit = MillisecondsPerUnit(TakeAnyOf(rest, "abcdefghijklmnopqrstuvwxyz"));
    if (!number || !unit) {
      return Error(EINVAL, "{} is not a duration; write it like 90s, 30m, 1h30m or 2d",
                   Quoted(text));
    }
    total += *number * static_cast<double>(*unit);
  }
  if (total < 1 || total > kMaxDays * kDayMilliseconds) {
    return Error(EINVAL, "{} is not a duration from 1ms to {}d", Quoted(text), kMaxDays);
  }
  return std::chrono::milliseconds(std::llround(total));
}

std::string FormatDuration(std::chrono::milliseconds duration) {
  const int64_t total = duration.count();
  for (size_t i = 1; i + 1 < kTimeUnits.size(); ++i) {
    const TimeUnit& major = kTimeUnits[i];
    const TimeUnit& minor = kTimeUnits[i + 1];
    if (total < major.milliseconds) continue;
    std::string text = fmt::format("{}{}", total / major.milliseconds, major.names[0]);
    const int64_t rest = total % major.milliseconds / minor.milliseconds;
    if (rest > 0) text += fmt::format("{}{}", rest, minor.names[0]);
    return text;
  }
  return total > 0 ? fmt::format("{}ms", total) : "0s";
}

std::string LocalTime(WallTime moment) {
  const std::time_t seconds = std::chrono::system_clock::to_time_t(moment);
  std::tm parts{};
  localtime_r(&seconds, &parts);
  std::array<char, 64> text;
  return {text.data(), std::strftime(text.data(), text.size(), "%F %T %Z", &parts)};
}

std::string FormatCount(uint64_t count) {
  if (count < 1000) return std::to_string(count);
  return fmt::format("{},{:03}", FormatCount(count / 1000), count % 1000);
}

std::string Counted(uint64_t count, std::string_view noun, std::string_view plural) {
  if (count != 1 && !plural.empty()) return fmt::format("{} {}", FormatCount(count), plural);
  return fmt::format("{} {}{}", FormatCount(count), noun, count == 1 ? "" : "s");
}

}  // namespace hotrapfs::mount
