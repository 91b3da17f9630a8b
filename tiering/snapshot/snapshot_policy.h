#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/status.h"
#include "tiering/options.h"

// What snapshots may be called, and which ones a schedule keeps. Pure functions.
namespace hotrapfs::tiering {

inline constexpr size_t kMaxSnapshotNameBytes = 128;
// Starts the name of each snapshot that the schedule makes, and of no other.
inline constexpr std::string_view kScheduledPrefix = "auto-";

// EINVAL, with the reason, for a name that a user may not choose.
Status CheckSnapshotName(std::string_view name);

// "2026-12-24-053000", in UTC.
std::string NameOfMoment(WallTime moment);

// Whether to keep the snapshot of each of these moments. For each kind of period, the schedule
// keeps the first snapshot of each of the latest periods that have one. Periods are in UTC, and a
// week starts on Monday.
std::vector<bool> KeptBySchedule(const SnapshotSchedule& schedule, std::span<const WallTime> times);

}  // namespace hotrapfs::tiering
