#include "tools/bench/load/figures.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <cstdio>

namespace hotrapfs::bench {

Figures& Figures::Add(std::string_view name, double value) {
  fields_ += fmt::format(R"({}"{}":{})", fields_.empty() ? "" : ",", name,
                         std::isfinite(value) ? fmt::format("{:.10g}", value) : "null");
  return *this;
}

Figures& Figures::AddLatencies(std::vector<float> microseconds) {
  if (microseconds.empty()) return *this;
  std::sort(microseconds.begin(), microseconds.end());
  return Add("p50_us", microseconds[microseconds.size() / 2])
      .Add("p99_us", microseconds[microseconds.size() * 99 / 100]);
}

void Figures::Print() const {
  fmt::print("{{{}}}\n", fields_);
  std::fflush(stdout);
}

}  // namespace hotrapfs::bench
