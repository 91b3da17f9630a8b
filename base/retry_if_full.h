#pragma once

#include <algorithm>
#include <cerrno>
#include <initializer_list>

namespace hotrapfs {

// Runs `attempt`, which returns a Status or a Result. If that fails with one of `full_codes`, calls
// `make_room`, and tries once more unless that returns false.
//
// Each layer passes its own `make_room`, since only the caller knows what its locks allow.
template <typename Attempt, typename MakeRoom>
auto RetryIfFull(Attempt attempt, MakeRoom make_room,
                 std::initializer_list<int> full_codes = {ENOSPC}) {
  auto result = attempt();
  const bool full = std::ranges::find(full_codes, result.code()) != full_codes.end();
  if (!full || !make_room()) return result;
  return attempt();
}

}  // namespace hotrapfs
