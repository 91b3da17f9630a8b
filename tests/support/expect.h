#pragma once

#include <gtest/gtest.h>

#include <chrono>
#include <stdexcept>
#include <thread>
#include <utility>

#include "base/status.h"

namespace hotrapfs::test {

inline ::testing::AssertionResult IsOk(const Status& status) {
  if (status.ok()) return ::testing::AssertionSuccess();
  return ::testing::AssertionFailure() << "errno " << status.code() << ": " << status.message();
}

template <typename T>
::testing::AssertionResult IsOk(const Result<T>& result) {
  return IsOk(result.status());
}

// The value of a step that the test depends on. A failure ends the test with its message.
template <typename T>
T Must(Result<T> result) {
  if (!result.ok()) throw std::runtime_error(result.status().message());
  return *std::move(result);
}

inline void Must(const Status& status) {
  if (!status.ok()) throw std::runtime_error(status.message());
}

// Whether `condition` comes true. The limit only ends a test that would otherwise hang.
template <typename Condition>
bool Eventually(Condition condition, std::chrono::seconds limit = std::chrono::seconds(60)) {
  const auto deadline = std::chrono::steady_clock::now() + limit;
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  return true;
}

}  // namespace hotrapfs::test

#define ASSERT_OK(expression) ASSERT_TRUE(::hotrapfs::test::IsOk(expression))
#define EXPECT_OK(expression) EXPECT_TRUE(::hotrapfs::test::IsOk(expression))
