#pragma once

#include <functional>

#include "objstore/rows/format.h"
#include "objstore/volume/volume.h"
#include "tests/objstore/support/test_store.h"

namespace hotrapfs::objstore {

using tiering::Transaction;

// A small tree, in whose rows a test plants one fault.
class CheckTest : public StoreTest {
 protected:
  void SetUp() override {
    StoreTest::SetUp();
    MakeDirectory("d");
    MakeDirectory("d/sub");
    MakeFile("d/sub/small", RandomBytes(20'000, 1));
    ASSERT_OK(xattrs().Set(MakeFile("large", RandomBytes(3 * kChunkBytes, 2)), "user.a", "b"));
    ASSERT_OK(store().Flush());
    files_ = AllFiles();
  }

  RowStore& rows() { return store().volume().rows; }
  Inode Row(const std::string& path) { return Must(rows().GetInode(Id(path))); }
  Entry EntryOf(const std::string& directory, const std::string& name) {
    return Must(rows().FindEntry(Id(directory), name)).value();
  }
  ObjectId SmallObject() { return Row("d/sub/small").first_chunk.extents()[0].object; }

  void Plant(const std::function<void(Transaction&)>& change) {
    const auto transaction = Must(rows().engine().Begin(tiering::Intent::kKeep));
    change(*transaction);
    Must(transaction->Commit());
  }
  void Put(const std::string& key, const std::string& value) {
    Plant([&](Transaction& transaction) { transaction.Put(key, value); });
  }
  void Delete(const std::string& key) {
    Plant([&](Transaction& transaction) { transaction.Delete(key); });
  }
  void PutInode(const Inode& inode) { Put(format::InodeKey(inode.id), format::EncodeInode(inode)); }
  void PutEntry(const Entry& entry) {
    Put(format::EntryKey(entry.parent, entry.name), format::EncodeEntry(entry));
    Put(format::ListingKey(entry.parent, entry.cookie), format::EncodeListing(entry));
  }
  void DeleteEntry(const Entry& entry) {
    Delete(format::EntryKey(entry.parent, entry.name));
    Delete(format::ListingKey(entry.parent, entry.cookie));
  }

  // Expects `files_` afterwards.
  void ExpectFoundAndRepaired(const std::string& words) {
    const std::string found = Faults();
    EXPECT_NE(found.find(words), std::string::npos) << found;
    EXPECT_EQ(Faults(), found) << "a check without repair changed the store";
    // With room for one page, every fact has to come back from the temporary file.
    const CheckReport preview =
        Check({.deep = true, .repair = true, .dry_run = true, .workspace = {0, scratch().path()}});
    EXPECT_EQ(Faults(), found) << "a dry run changed the store";
    EXPECT_TRUE(SalvagedFiles() == files_ || needs_deep_check_);
    const CheckReport repair = Check({.deep = true, .repair = true});
    EXPECT_EQ(preview.damaged_files, repair.damaged_files);
    EXPECT_EQ(preview.damaged_file_count, repair.damaged_file_count);
    EXPECT_EQ(preview.metadata_losses, repair.metadata_losses);
    EXPECT_GT(repair.repaired, 0);
    EXPECT_TRUE(repair.sound());
    ASSERT_EQ(Faults(), "");
    ASSERT_OK(Open());
    EXPECT_TRUE(Survivors() == files_);
  }

  // As AllFiles, with '!' for each byte of a chunk that cannot be read.
  std::map<std::string, std::string> Survivors() {
    return AllFiles([&](const Attributes& file) {
      std::string bytes;
      while (bytes.size() < file.size_bytes) {
        const size_t length = std::min(kChunkBytes, file.size_bytes - bytes.size());
        const Result<std::string> chunk = Read(file.id, bytes.size(), length);
        EXPECT_TRUE(chunk.ok() || chunk.code() == EBADMSG);
        bytes += chunk.ok() ? *chunk : std::string(length, '!');
      }
      return bytes;
    });
  }
  // What a degraded mount shows.
  std::map<std::string, std::string> SalvagedFiles() {
    Must(Close());
    const auto mode = std::exchange(options().engine.mode, tiering::OpenMode::kSalvage);
    Must(Open());
    options().engine.mode = mode;
    EXPECT_EQ(Make("new", S_IFREG).code(), EROFS);
    auto files = Survivors();
    Must(Close());
    return files;
  }
  void ExpectLost(const std::string& path, uint64_t chunk) {
    const size_t length = std::min(kChunkBytes, files_.at(path).size() - ChunkStart(chunk));
    files_[path].replace(ChunkStart(chunk), length, length, '!');
  }

  void ExpectMoved(const std::string& from, const std::string& to) {
    files_[to] = files_.at(from);
    files_.erase(from);
  }
  std::string LostName(const std::string& path) {
    return fmt::format("lost+found/#{}", Number(Id(path)));
  }

  std::map<std::string, std::string> files_;
  bool needs_deep_check_ = false;  // to find the fault, which a degraded mount then leaves alone
};

}  // namespace hotrapfs::objstore
