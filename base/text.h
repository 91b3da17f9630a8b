#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace hotrapfs {

// Any bytes as one line of valid UTF-8. Backslashes, control characters and bytes that are not
// UTF-8 become C escapes, so that a file name can forge neither a log line nor a terminal command.
std::string Escaped(std::string_view bytes);

// Escaped(bytes) in single quotes.
std::string Quoted(std::string_view bytes);

// "512 B", "1.5 MiB".
std::string FormatBytes(uint64_t bytes);

}  // namespace hotrapfs
