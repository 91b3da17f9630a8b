#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "base/status.h"
#include "tiering/engine.h"

namespace hotrapfs::tiering {

// The key of the ScrubState in the `catalog` column family.
inline constexpr std::string_view kScrubKey = "v";

// What a store remembers of its online scrubs.
struct ScrubState {
  enum class Stage : uint8_t { kIdle, kObjects, kDatabase, kSafepoint, kSnapshots, kComplete };

  WallTime rested_since;  // when the last scrub ended, or the store was first opened
  std::optional<ScrubTotals> last;

  // The rest is about the scrub under way.
  Stage stage = Stage::kIdle;
  uint64_t cursor = 0;  // the next piece of a table, or file number, that the stage looks at
  uint64_t limit = 0;   // where the stage ends: what is newer waits for the next scrub
  ScrubProgress progress;
};

std::string EncodeScrubState(const ScrubState& state);
Result<ScrubState> DecodeScrubState(std::string_view bytes);

}  // namespace hotrapfs::tiering
