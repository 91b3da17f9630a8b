#include "base/status.h"

#include <gtest/gtest.h>

namespace hotrapfs {
namespace {

TEST(Result, HoldsAnEmptyOptionalAsAValue) {
  const Result<std::optional<int>> result = std::nullopt;
  ASSERT_TRUE(result.ok());
  EXPECT_EQ(*result, std::nullopt);
}

TEST(Status, KeepsTheFirstFailureAndGainsContext) {
  Status status;
  status.Update(Status(ENOSPC).In("writing"));
  status.Update(Status(EIO));
  EXPECT_EQ(status.code(), ENOSPC);
  EXPECT_EQ(status.message(), "writing: No space left on device");
}

}  // namespace
}  // namespace hotrapfs
