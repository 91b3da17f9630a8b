#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

namespace hotrapfs::mount {

// One field of `stats`. The empty value is for what does not exist yet, such as the age of the
// safepoint in a store that has none.
struct Figure {
  using Value = std::variant<std::monostate, uint64_t, double, bool, std::string>;

  std::string name;  // its path in the JSON, such as "fast.used_bytes"
  Value value;

  friend bool operator==(const Figure&, const Figure&) = default;
};

using Figures = std::vector<Figure>;

// The figure that is this, then the name of an operation, counts its requests.
inline constexpr std::string_view kRequestsPrefix = "fuse.requests.";

// The three forms of `stats`. Each ends with a newline.
std::string FormatSummary(const Figures& figures);
std::string FormatJson(const Figures& figures, bool one_line);
std::string FormatJsonArray(const std::vector<Figures>& objects);
std::string FormatPrometheus(const Figures& figures);

}  // namespace hotrapfs::mount
