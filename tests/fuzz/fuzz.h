#pragma once

#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <string_view>

// Stops the fuzzer, which then saves the input.
#define REQUIRE(condition)                                                         \
  do {                                                                             \
    if (!(condition)) {                                                            \
      std::fprintf(stderr, "%s:%d: not so: %s\n", __FILE__, __LINE__, #condition); \
      std::abort();                                                                \
    }                                                                              \
  } while (false)

// Each target defines this. entry.cc calls it for libFuzzer.
void Fuzz(std::string_view input);

// Whatever decodes must encode to bytes that decode again, and encode to the same. The input itself
// may differ, as a varint has more than one spelling. `decode` gives a Result or an optional.
template <typename Decode, typename Encode>
void RequireStableRoundTrip(std::string_view input, Decode decode, Encode encode) {
  const auto present = [](const auto& decoded) {
    if constexpr (requires { decoded.ok(); }) {
      return decoded.ok();
    } else {
      return decoded.has_value();
    }
  };
  const auto first = decode(input);
  if (!present(first)) return;
  const auto bytes = encode(*first);
  const auto second = decode(bytes);
  REQUIRE(present(second));
  REQUIRE(encode(*second) == bytes);
  if constexpr (requires { *first == *second; }) REQUIRE(*first == *second);
}
