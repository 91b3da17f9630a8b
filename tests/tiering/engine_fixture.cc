#include "tests/tiering/engine_fixture.h"

#include <algorithm>
#include <filesystem>
#include <fstream>

namespace hotrapfs::tiering {
namespace {

using test::Must;

std::string Slurp(const std::filesystem::path& path) {
  std::string bytes(std::filesystem::file_size(path), '\0');
  std::ifstream(path, std::ios::binary)
      .read(bytes.data(), static_cast<std::streamsize>(bytes.size()));
  return bytes;
}

std::map<std::string, std::filesystem::file_time_type> ModificationTimes(const std::string& root) {
  std::map<std::string, std::filesystem::file_time_type> times;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(root)) {
    times[entry.path()] = entry.last_write_time();
  }
  return times;
}

}  // namespace

EngineTest::EngineTest() {
  options_.fast_directory = scratch_.Subdirectory("fast");
  options_.slow_directory = scratch_.Subdirectory("slow");
  options_.fast_size_bytes = 16 * kMiB;
  options_.cache.size_bytes = kMiB;
  Open();
}

void EngineTest::Open() { engine_ = Must(Engine::Open(options_)); }

void EngineTest::Close() {
  if (engine_) Must(engine_->Close());
  engine_.reset();
}

void EngineTest::Reopen() {
  Close();
  Open();
}

Status EngineTest::Refusal(const Options& options) {
  const auto before = ModificationTimes(scratch_.path());
  Status status = Engine::Open(options).status();
  EXPECT_TRUE(ModificationTimes(scratch_.path()) == before) << status.message();
  return status;
}

std::vector<ObjectId> EngineTest::Load(size_t count, size_t size) {
  std::vector<ObjectId> ids;
  while (ids.size() < count) {
    const size_t batch = std::min(count - ids.size(), engine_->bulk_bytes() / size);
    const Reservation room = Must(engine_->Reserve(batch * size));
    auto writer = Must(engine_->BeginBulk(batch, batch * size));
    for (size_t i = 0; i < batch; ++i) {
      std::string bytes = test::RandomBytes(size, ++seed_);
      ids.push_back(Must(writer->Add(bytes)));
      contents_[ids.back()] = std::move(bytes);
    }
    Must(writer->Finish());
    const auto transaction = Must(engine_->Begin(Intent::kKeep));
    transaction->Adopt(std::move(writer));
    transaction->Put("last", std::to_string(Number(ids.back())));
    Must(transaction->Commit());
  }
  return ids;
}

ObjectId EngineTest::Log(const std::string& bytes) {
  const Reservation room = Must(engine_->Reserve(bytes.size()));
  const auto transaction = Must(engine_->Begin(Intent::kKeep));
  const ObjectId id = transaction->Add(bytes);
  Must(transaction->Commit());
  contents_[id] = bytes;
  return id;
}

void EngineTest::Remove(const std::vector<ObjectId>& ids) {
  const auto transaction = Must(engine_->Begin(Intent::kKeep));
  for (const ObjectId id : ids) {
    transaction->Remove(id);
    contents_.erase(id);
  }
  Must(transaction->Commit());
}

void EngineTest::PutRow(const std::string& key, const std::string& value) {
  const auto transaction = Must(engine_->Begin(Intent::kGrow));
  transaction->Put(key, value);
  Must(transaction->Commit());
}

void EngineTest::Evict(const std::vector<ObjectId>& ids) { Must(engine_->Evict(SetOf(ids))); }

Status EngineTest::TryRead(ObjectId id, ReadKind kind) {
  const std::string& expected = contents_.at(id);
  std::string bytes(expected.size(), '\0');
  RETURN_IF_ERROR(engine_->Read(id, 0, bytes, kind));
  EXPECT_TRUE(bytes == expected) << "object " << Number(id);
  return {};
}

void EngineTest::ExpectAllReadable() {
  for (const auto& [id, bytes] : contents_) ASSERT_OK(TryRead(id, ReadKind::kBulk));
}

size_t EngineTest::CountFast(const std::vector<ObjectId>& ids) const {
  return std::count_if(ids.begin(), ids.end(),
                       [&](ObjectId id) { return engine_->Where(id) == Tier::kFast; });
}

std::vector<Fault> EngineTest::Scrub() {
  return Must(engine_->Scrub(
      true, [&](ObjectId id, std::string_view bytes) { EXPECT_TRUE(bytes == contents_.at(id)); },
      &Proceed));
}

void EngineTest::Corrupt(ObjectId id, const std::string& directory) {
  const std::string needle = contents_.at(id).substr(8, 32);
  for (const auto& entry : std::filesystem::recursive_directory_iterator(directory)) {
    if (entry.path().extension() != ".sst") continue;
    const size_t position = Slurp(entry.path()).find(needle);
    if (position == std::string::npos) continue;
    std::fstream file(entry.path(), std::ios::in | std::ios::out | std::ios::binary);
    file.seekp(static_cast<std::streamoff>(position)).put(static_cast<char>(needle[0] ^ 1));
    return;
  }
  FAIL() << "no table under " << directory << " has object " << Number(id);
}

IdSet EngineTest::SetOf(const std::vector<ObjectId>& ids) {
  IdSet set;
  for (const ObjectId id : ids) set.Add(Number(id));
  return set;
}

std::vector<ObjectId> EngineTest::Every(const std::vector<ObjectId>& ids, size_t step,
                                        size_t from) {
  std::vector<ObjectId> some;
  for (size_t i = from; i < ids.size(); i += step) some.push_back(ids[i]);
  return some;
}

}  // namespace hotrapfs::tiering
