#include "mount/text/spelling.h"

#include <fmt/core.h>

#include <algorithm>
#include <cctype>
#include <cstdint>
#include <utility>

#include "base/text.h"

namespace hotrapfs::mount {
namespace {

constexpr size_t kMaxComparedBytes = 64;

// Insertions, deletions, replacements and swaps of neighbours, whatever the case.
size_t Slips(std::string_view typed, std::string_view word) {
  const auto same = [&](size_t i, size_t j) {
    return std::tolower(static_cast<uint8_t>(typed[i - 1])) == word[j - 1];
  };
  std::vector slips(typed.size() + 1, std::vector<size_t>(word.size() + 1));
  for (size_t i = 0; i <= typed.size(); ++i) {
    for (size_t j = 0; j <= word.size(); ++j) {
      size_t& least = slips[i][j] = i + j;
      if (i == 0 || j == 0) continue;
      least = std::min(
          {slips[i - 1][j] + 1, slips[i][j - 1] + 1, slips[i - 1][j - 1] + (same(i, j) ? 0 : 1)});
      if (i > 1 && j > 1 && same(i, j - 1) && same(i - 1, j)) {
        least = std::min(least, slips[i - 2][j - 2] + 1);
      }
    }
  }
  return slips.back().back();
}

}  // namespace

std::string_view Nearest(std::string_view typed, const std::vector<std::string_view>& words) {
  typed = typed.substr(0, kMaxComparedBytes);
  const auto distance = [&](std::string_view word) {
    const size_t slips = Slips(typed, word);
    // Leaving off the end of a word, as in "safepoint", is one slip however long the end is.
    const bool shortened = typed.size() >= 3 && word.starts_with(typed);
    return std::pair(shortened ? 1 : slips, slips);
  };
  return *std::min_element(words.begin(), words.end(), [&](std::string_view a, std::string_view b) {
    return distance(a) < distance(b);
  });
}

std::string UnknownWord(std::string_view kind, std::string_view typed,
                        const std::vector<std::string_view>& words) {
  return fmt::format("unknown {} {}; did you mean {}?", kind, Quoted(typed),
                     Quoted(Nearest(typed, words)));
}

}  // namespace hotrapfs::mount
