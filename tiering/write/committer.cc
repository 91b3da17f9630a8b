#include "tiering/write/committer.h"

#include <chrono>

#include "base/blocking.h"
#include "tiering/table/record.h"
#include "tiering/write/table_bulk_writer.h"

namespace hotrapfs::tiering {
namespace {

// Most turns are over within this, which is less than it costs to sleep and be woken.
constexpr std::chrono::microseconds kUsualTurn(40);

}  // namespace

class Committer::Turn final : public Transaction {
 public:
  Turn(Committer& committer, std::unique_lock<std::mutex> lock)
      : committer_(committer),
        tree_(committer.tree_),
        lock_(std::move(lock)),
        batch_(*tree_.database) {}

  ~Turn() override {
    if (!committed_ && !logged_.empty()) tree_.catalog->ids().Settle(logged_);
    bulk_.reset();
    lock_.unlock();
    tree_.database->CatchUp();
  }

  void Put(std::string_view key, std::string_view value) override {
    batch_.Put(Family::kRows, key, value);
  }

  void Delete(std::string_view key) override {
    batch_.Delete(Family::kRows, key);
    ++deletes_;
  }

  ObjectId Add(std::string_view bytes) override {
    const uint64_t id = tree_.catalog->ids().Allocate(1);
    logged_.Add(id);
    EncodeRecord(ObjectId{id}, bytes, Tier::kFast, record_);
    batch_.Put(Family::kObjects, NumberedKey("", id), record_);
    return ObjectId{id};
  }

  void Adopt(std::unique_ptr<BulkWriter> writer) override {
    assert(!bulk_);
    bulk_.reset(static_cast<TableBulkWriter*>(writer.release()));
  }

  void Remove(ObjectId id) override {
    Reaper::Doom(batch_, Number(id));
    doomed_.Add(Number(id));
  }

  void Pin(ObjectId id, uint32_t size_bytes) override { pins_.Pin(batch_, Number(id), size_bytes); }
  void Unpin(ObjectId id, uint32_t size_bytes) override {
    pins_.Unpin(batch_, Number(id), size_bytes);
  }
  void MarkMinor() override { minor_ = true; }

  Status Commit() override {
    assert(!committed_);
    if (!minor_) RETURN_IF_ERROR(committer_.clock_.NoteChange());
    RETURN_IF_ERROR(bulk_ ? bulk_->CommitWith(batch_) : tree_.database->Write(batch_));
    committed_ = true;
    tree_.pins.Apply(pins_);

    committer_.reaper_.NoteDoomed(doomed_);
    committer_.sweeper_.NoteDeletes(deletes_);
    committer_.commits_.Add();
    // The change has been made, whatever becomes of the note.
    if (!minor_) std::ignore = committer_.clock_.NoteChange();
    return {};
  }

 private:
  Committer& committer_;
  Tree& tree_;
  std::unique_lock<std::mutex> lock_;
  Database::Batch batch_;
  std::unique_ptr<TableBulkWriter> bulk_;
  std::string record_;
  IdSet logged_;
  IdSet doomed_;
  PinSet::Change pins_;
  uint64_t deletes_ = 0;
  bool minor_ = false;
  bool committed_ = false;
};

Result<std::unique_ptr<Transaction>> Committer::Begin(Intent intent) {
  const bool grows = intent == Intent::kGrow;
  while (true) {
    // Room is checked in turn, or many writers could count on the same bytes.
    if (std::unique_lock lock = AwaitTurn(); tree_.ledger.CommitFits(grows)) {
      return std::make_unique<Turn>(*this, std::move(lock));
    }
    RETURN_IF_ERROR(tree_.ledger.AwaitCommit(grows));
  }
}

std::unique_lock<std::mutex> Committer::AwaitTurn() {
  std::unique_lock lock(mutex_, std::try_to_lock);
  if (!lock) {
    const auto give_up = std::chrono::steady_clock::now() + kUsualTurn;
    while (!lock.try_lock() && std::chrono::steady_clock::now() < give_up) continue;
  }
  if (!lock) {
    AboutToBlock();
    lock.lock();
  }
  return lock;
}

}  // namespace hotrapfs::tiering
