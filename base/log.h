#pragma once

#include <fmt/core.h>

#include <string_view>
#include <utility>

// The log, through spdlog's default logger, without spdlog's heavy headers. Thread-safe.
// Pass names and paths through Quoted() (base/text.h).
namespace hotrapfs::log {

enum class Level { kInfo, kWarning, kError };

void Write(Level level, std::string_view line);

template <typename... Args>
void Info(fmt::format_string<Args...> format, Args&&... args) {
  Write(Level::kInfo, fmt::format(format, std::forward<Args>(args)...));
}

template <typename... Args>
void Warning(fmt::format_string<Args...> format, Args&&... args) {
  Write(Level::kWarning, fmt::format(format, std::forward<Args>(args)...));
}

template <typename... Args>
void Error(fmt::format_string<Args...> format, Args&&... args) {
  Write(Level::kError, fmt::format(format, std::forward<Args>(args)...));
}

}  // namespace hotrapfs::log
