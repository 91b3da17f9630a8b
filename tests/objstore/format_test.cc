#include "objstore/rows/format.h"

#include <gtest/gtest.h>

#include <random>

namespace hotrapfs::objstore {
namespace {

using namespace std::string_literals;  // NOLINT(google-build-using-namespace)

Inode SampleFile() {
  Inode file;
  file.id = InodeId{300};
  file.generation = 0x01020304;
  file.mode = S_IFREG | 0644;
  file.link_count = 1;
  file.parent = InodeId{2};
  file.atime = file.mtime = file.ctime = {1, 2};
  file.size_bytes = 100;
  file.allocated_bytes = 15;
  file.first_chunk.Insert({0, 5, ObjectId{9}, 0, 5});
  file.first_chunk.Insert({20, 10, ObjectId{7}, 3, 50});
  return file;
}

// Stores that exist depend on these very bytes.
TEST(RowFormatTest, EncodingsAreThoseOfFormatOne) {
  EXPECT_EQ(format::ChunkKey(InodeId{300}, 1), "c\2\1\x2c\1\1");
  EXPECT_EQ(format::EncodeInode(SampleFile()),
            "\4\1\2\3\4\xa4\x83\2\0\0\1\2\2\4\0\0\0\0\x64\x0f"s + "\0\0\x0a\x12\x0f\x15\3\3\x25"s);
  const Entry entry{kRootInode, "n", 3, InodeId{300}, S_IFREG};
  EXPECT_EQ(format::EncodeEntry(entry), "\x08\xac\2\3");
  EXPECT_EQ(format::EncodeListing(entry), "\x08\xac\2n");
}

TEST(RowFormatTest, FormatTwoAddsFingerprintsAndOwners) {
  ChunkMap chunk;
  chunk.Insert(Extent::WholeOf({ObjectId{9}, Fingerprint{0x0a0b0c0d}}, 5));
  chunk.Insert({5, 1, ObjectId{10}, 0, 1});  // from format 1
  chunk.Insert(Extent::Lost(6, 8));
  const std::string row =
      "\2"s + "\0\x0a\x12\x0a\x0b\x0c\x0d"s + "\0\2\2\0\0\0\0"s + "\0\4\x13\0\0\0\0"s;
  EXPECT_EQ(format::EncodeChunk(chunk), row);
  EXPECT_EQ(format::DecodeChunk(row), chunk);

  const std::string unowned = std::string(32, '\0') + "\5\1\0"s;
  ObjectRow object = format::DecodeObject(unowned).value();
  EXPECT_FALSE(object.owner);
  EXPECT_EQ(format::EncodeObject(object), unowned);
  object.owner = {InodeId{300}, 3, ChunkShare::kAll};
  EXPECT_EQ(format::EncodeObject(object), unowned + "\xac\2\x0e");
  EXPECT_EQ(format::DecodeObject(unowned + "\xac\2\x0e").value().owner, object.owner);
  EXPECT_FALSE(format::DecodeObject(unowned + "\xac\2\x0f"));
}

TEST(RowFormatTest, FormatTwoAddsBirthTimeProtectionAndRoom) {
  Inode file = SampleFile();
  file.first_chunk = {};
  EXPECT_FALSE(format::DecodeInode(file.id, format::EncodeInode(file)).value().birth_time);
  file.birth_time = {0, 3};
  file.protection.append_only = true;
  file.preallocated.Add({10, 20});
  file.preallocated.Add({25, 26});
  file.preallocated_bytes = 11;
  const std::string row =
      "\x6c\1\2\3\4\xa4\x83\2\0\0\1\2\2\4\0\0\0\0"s + "\1\2" + "\x0b\2\x0a\x0a\5\1" + "\x64\x0f";
  EXPECT_EQ(format::EncodeInode(file), row);
  EXPECT_EQ(format::EncodeInode(format::DecodeInode(file.id, row).value()), row);

  EXPECT_EQ(format::EncodeSuperblock({1, 2, 3, 4, 5, 0}), "\1\2\3\4\5");
  EXPECT_EQ(format::DecodeSuperblock("\1\2\3\4\5\6"), (Superblock{1, 2, 3, 4, 5, 6}));
}

TEST(RowFormatTest, KeysSortAsTheirNumbersDo) {
  std::string previous;
  for (int bit = 1; bit < 64; ++bit) {
    for (const uint64_t number : {(uint64_t{1} << bit) - 1, uint64_t{1} << bit}) {
      const std::string key = format::ListingKey(InodeId{number}, ~number);
      EXPECT_LT(previous, key);
      EXPECT_EQ(format::DecodeKey(key).value().owner, number);
      EXPECT_EQ(format::DecodeKey(key).value().position, ~number);
      previous = key;
    }
  }
}

TEST(RowFormatTest, MutatedInodeIsRefusedOrSound) {
  const std::string row = format::EncodeInode(SampleFile());
  std::mt19937 random(1);
  int refused = 0;
  for (int i = 0; i < 20'000; ++i) {
    std::string mutated = row;
    mutated.replace(random() % row.size(), random() % 2, random() % 4, static_cast<char>(random()));
    const std::optional<Inode> inode = format::DecodeInode(kRootInode, mutated);
    if (!inode) {
      ++refused;
      continue;
    }
    for (const Extent& extent : inode->first_chunk.extents()) {
      ASSERT_LE(extent.end(), kChunkBytes);
      ASSERT_LE(extent.object_offset + extent.length, extent.object_size);
    }
    const std::string again = format::EncodeInode(*inode);
    ASSERT_EQ(format::EncodeInode(format::DecodeInode(kRootInode, again).value()), again);
  }
  EXPECT_GT(refused, 0);
}

}  // namespace
}  // namespace hotrapfs::objstore
