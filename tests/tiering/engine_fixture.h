#pragma once

#include <gtest/gtest.h>

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "tests/support/expect.h"
#include "tests/support/scratch.h"
#include "tiering/engine.h"

namespace hotrapfs::tiering {

// An engine with a 16 MiB fast tier, and a record of what each object should hold.
class EngineTest : public ::testing::Test {
 protected:
  EngineTest();

  void Open();
  void Close();
  void Reopen();
  // The failure of opening the store as it is now, after checking that this changed no file.
  Status Refusal(const Options& options);

  // Objects of random bytes, through bulk writers or through the log.
  std::vector<ObjectId> Load(size_t count, size_t size);
  ObjectId Log(const std::string& bytes);
  void Remove(const std::vector<ObjectId>& ids);
  void PutRow(const std::string& key, const std::string& value);
  void Evict(const std::vector<ObjectId>& ids);

  Status TryRead(ObjectId id, ReadKind kind = ReadKind::kUser);
  void ExpectAllReadable();
  size_t CountFast(const std::vector<ObjectId>& ids) const;
  std::vector<Fault> Scrub();
  // Flips a bit in the middle of the object, in a table under `directory`.
  void Corrupt(ObjectId id, const std::string& directory);

  static IdSet SetOf(const std::vector<ObjectId>& ids);
  static std::vector<ObjectId> Every(const std::vector<ObjectId>& ids, size_t step,
                                     size_t from = 0);
  static bool Proceed(uint64_t /*done*/, uint64_t /*total*/) { return true; }

  test::ScratchDirectory scratch_;
  Options options_;
  std::unique_ptr<Engine> engine_;
  std::map<ObjectId, std::string> contents_;
  uint64_t seed_ = 0;
};

}  // namespace hotrapfs::tiering
