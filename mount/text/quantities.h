#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

#include "base/clock.h"
#include "base/status.h"

// Sizes, durations and counts, as people type them and read them.
namespace hotrapfs::mount {

// A number of bytes, or a share of a whole that only the caller knows.
struct Size {
  uint64_t bytes = 0;
  double fraction = 0;  // above 0 for a percentage

  uint64_t Of(uint64_t whole_bytes) const;
};

// "4096", "10G", "10g", "10GiB", "10GB", "1.5T" or "80%". As in mount(8) and truncate(1), a unit
// is a power of 1024 unless it ends in a plain B, as "GB" does.
Result<Size> ParseSize(std::string_view text);

// "0%" to "100%", as a fraction.
Result<double> ParsePercentage(std::string_view text);

// "90s", "30m", "1h30m", "1.5h", "2d", "5min", or a bare number of seconds. Never zero.
Result<std::chrono::milliseconds> ParseDuration(std::string_view text);

// The two largest units: "45s", "1h30m", "2d". ParseDuration reads it back.
std::string FormatDuration(std::chrono::milliseconds duration);

// "2026-12-24 06:30:00 CET".
std::string LocalTime(WallTime moment);

// "1,234,567".
std::string FormatCount(uint64_t count);

// "1 file", "2,000 files". `plural` defaults to the noun with an s.
std::string Counted(uint64_t count, std::string_view noun, std::string_view plural = {});

}  // namespace hotrapfs::mount
