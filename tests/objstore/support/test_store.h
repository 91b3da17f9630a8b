#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "objstore/check.h"
#include "objstore/store.h"
#include "tests/support/expect.h"
#include "tests/support/scratch.h"

namespace hotrapfs::objstore {

using test::Must;
using test::RandomBytes;

// A store in scratch directories, used by paths such as "a/b"; "" is the root. It keeps no lookups.
// The calls that return no Status throw if they fail.
class TestStore {
 public:
  // Closed until Open.
  TestStore();

  StoreOptions& options() { return options_; }
  const test::ScratchDirectory& scratch() const { return scratch_; }
  Store& store() { return *store_; }
  Tree tree() { return store_->tree(); }
  Inodes inodes() { return store_->inodes(); }
  Files files() { return store_->files(); }
  Xattrs xattrs() { return store_->xattrs(); }
  Placement placement() { return store_->placement(); }
  Snapshots snapshots() { return store_->snapshots(); }

  bool is_open() const { return store_ != nullptr; }
  Status Open();
  Status Close();
  void Reopen();

  Result<InodeId> Find(const std::string& path);
  InodeId Id(const std::string& path) { return Must(Find(path)); }
  Attributes Stat(const std::string& path) { return Must(inodes().Get(Id(path))); }

  Result<InodeId> Make(const std::string& path, uint32_t mode, const Creator& creator = {});
  InodeId MakeDirectory(const std::string& path) { return Must(Make(path, S_IFDIR | 0755)); }
  InodeId MakeFile(const std::string& path, std::string_view bytes = {});
  // In pieces of the size that the kernel sends.
  Status Write(InodeId id, uint64_t offset, std::string_view bytes);
  Status Link(const std::string& from, const std::string& to);
  Status Rename(const std::string& from, const std::string& to, unsigned flags = 0);
  Status Unlink(const std::string& path);
  Status RemoveDirectory(const std::string& path);
  Status Truncate(InodeId id, uint64_t size_bytes);

  Result<std::string> Read(InodeId id, uint64_t offset, size_t length);
  Result<std::string> ReadAll(InodeId id);
  std::string Contents(const std::string& path) { return Must(ReadAll(Id(path))); }
  // Without the two dots.
  std::vector<std::string> Names(const std::string& path);
  // The contents of every regular file, by path.
  std::map<std::string, std::string> AllFiles();
  std::map<std::string, std::string> AllFiles(
      absl::FunctionRef<std::string(const Attributes&)> read, const std::string& top = "");
  // The same, by the paths that they had in the live store.
  std::map<std::string, std::string> FilesInSnapshot(const std::string& name);

  void Evict(const std::string& path) { Must(placement().Evict(Id(path), IgnoreProgress)); }
  Whereabouts Where(const std::string& path);
  // Flips a bit wherever the store's tables hold these bytes, and returns in how many places.
  int Corrupt(std::string_view bytes);

  // These close the store. Faults gives the findings of a deep check, one on each line.
  CheckReport Check(const CheckOptions& what);
  std::string Faults();

 private:
  // The directory and the last name of a path.
  Result<std::pair<InodeId, std::string>> Split(const std::string& path);

  test::ScratchDirectory scratch_;
  StoreOptions options_;
  std::unique_ptr<Store> store_;
};

// Begins with an open store, and ends by checking it.
class StoreTest : public ::testing::Test, protected TestStore {
 protected:
  void SetUp() override { ASSERT_OK(Open()); }
  void TearDown() override { EXPECT_EQ(Faults(), ""); }
};

}  // namespace hotrapfs::objstore
