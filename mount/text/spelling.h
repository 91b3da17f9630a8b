#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace hotrapfs::mount {

// The word with the smallest edit distance to `typed`. `words` must not be empty.
std::string_view Nearest(std::string_view typed, const std::vector<std::string_view>& words);

// "unknown option 'fastsize'; did you mean 'fast_size'?", where `kind` is "option".
std::string UnknownWord(std::string_view kind, std::string_view typed,
                        const std::vector<std::string_view>& words);

}  // namespace hotrapfs::mount
