#pragma once

#include <fmt/core.h>

#include <cstdio>
#include <cstdlib>
#include <string_view>
#include <utility>

#include "base/status.h"

// A benchmark that meets a failure has no figure to give, so it ends, from whichever thread.
namespace hotrapfs::bench {

[[noreturn]] inline void Fatal(std::string_view message) {
  fmt::print(stderr, "{}: {}\n", program_invocation_short_name, message);
  std::_Exit(1);
}

inline void OrDie(const Status& status) {
  if (!status.ok()) Fatal(status.message());
}

template <typename T>
T OrDie(Result<T> result) {
  OrDie(result.status());
  return *std::move(result);
}

}  // namespace hotrapfs::bench
