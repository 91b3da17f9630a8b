#include "base/text.h"

#include <gtest/gtest.h>

namespace hotrapfs {
namespace {

TEST(Text, NamesStayOneLineOfUtf8) {
  EXPECT_EQ(Escaped("café 日本"), "café 日本");
  EXPECT_EQ(Escaped(std::string("\xe2\x80") + "\xaetxt"), "\\xe2\\x80\\xaetxt");  // right to left
  EXPECT_EQ(Escaped("a\nb\\c\x1b[2J"), "a\\nb\\\\c\\x1b[2J");
  EXPECT_EQ(Escaped("\xff\xc0\xaf\xc2\x9b\xe2\x82"), "\\xff\\xc0\\xaf\\xc2\\x9b\\xe2\\x82");
}

TEST(Text, SizesUseBinaryUnits) {
  EXPECT_EQ(FormatBytes(1023), "1023 B");
  EXPECT_EQ(FormatBytes(3 << 19), "1.5 MiB");
  EXPECT_EQ(FormatBytes(UINT64_MAX), "16.0 EiB");
}

}  // namespace
}  // namespace hotrapfs
