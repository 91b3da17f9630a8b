#include "base/log.h"

#include <spdlog/spdlog.h>

namespace hotrapfs::log {

void Write(Level level, std::string_view line) {
  const auto severity = level == Level::kInfo      ? spdlog::level::info
                        : level == Level::kWarning ? spdlog::level::warn
                                                   : spdlog::level::err;
  spdlog::default_logger_raw()->log(severity, spdlog::string_view_t(line.data(), line.size()));
}

}  // namespace hotrapfs::log
