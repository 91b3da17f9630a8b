#include "tiering/write/committer.h"

#include <chrono>

#include "base/blocking.h"
#include "base/mutex.h"
#include "tiering/table/record.h"
#include "tiering/write/table_bulk_writer.h"

namespace hotrapfs::tiering {
namespace {

// Most transactions are over within this, which is less than it costs to sleep and be woken.
constexpr std::chrono::microseconds kUsualHoldTime(40);

}  // namespace

class Committer::ExclusiveTransaction final : public Transaction {
 public:
  ExclusiveTransaction(Committer& committer, std::unique_lock<Mutex> lock)
      : committer_(committer),
        parts_(committer.parts_),
        lock_(std::move(lock)),
        batch_(parts_.database) {}

  ~ExclusiveTransaction() override {
    if (!committed_ && !logged_.empty()) parts_.catalog.ids().Settle(logged_, logged_bytes_);
    bulk_.reset();
    lock_.unlock();
    parts_.database.WritePendingIfDue();
    committer_.serial_nanoseconds_.Add(
        std::chrono::nanoseconds(Clock::System().Now() - start_).count());
  }

  void Put(std::string_view key, std::string_view value) override {
    batch_.Put(Family::kRows, key, value);
  }

  void Delete(std::string_view key) override {
    batch_.Delete(Family::kRows, key);
    ++deletes_;
  }

  ObjectId Add(std::string_view bytes) override {
    const uint64_t id = parts_.catalog.ids().Allocate(1);
    logged_.Add(id);
    EncodeRecord(ObjectId{id}, bytes, Tier::kFast, record_);
    batch_.Put(Family::kObjects, NumberedKey("", id), record_);
    parts_.catalog.ids().AddLoggedBytes(record_.size());
    logged_bytes_ += record_.size();
    return ObjectId{id};
  }

  void Adopt(std::unique_ptr<BulkWriter> writer) override {
    assert(!bulk_);
    bulk_.reset(static_cast<TableBulkWriter*>(writer.release()));
  }

  void Remove(ObjectId id) override {
    Reaper::MarkDeleted(batch_, Number(id));
    deleted_.Add(Number(id));
  }

  void Revive(ObjectId id) override { revived_.Add(Number(id)); }

  void Pin(ObjectId id, uint32_t size_bytes) override { pins_.Pin(batch_, Number(id), size_bytes); }
  void Unpin(ObjectId id, uint32_t size_bytes) override {
    pins_.Unpin(batch_, Number(id), size_bytes);
  }
  void MarkMinor() override { minor_ = true; }

  Status Commit() override {
    assert(!committed_);
    if (!minor_) RETURN_IF_ERROR(parts_.changes.NoteChange());
    RETURN_IF_ERROR(WriteBatch());
    committed_ = true;
    if (bulk_ || !revived_.empty()) parts_.fast_worker.Wake(std::chrono::milliseconds(200));
    parts_.pins.Apply(pins_);

    parts_.reaper.NoteDeleted(deleted_);
    parts_.tombstones.NoteDeletes(deletes_);
    committer_.commits_.Add();
    // The change has been made, whatever becomes of the note.
    if (!minor_) std::ignore = parts_.changes.NoteChange();
    return {};
  }

 private:
  Status WriteBatch() {
    assert(!bulk_ || revived_.empty());
    if (bulk_) return bulk_->CommitWith(batch_);
    if (!revived_.empty()) return parts_.reaper.CommitReviving(batch_, revived_);
    return parts_.database.Write(batch_);
  }

  Committer& committer_;
  const Parts& parts_;
  std::unique_lock<Mutex> lock_;
  const Instant start_ = Clock::System().Now();
  Database::Batch batch_;
  std::unique_ptr<TableBulkWriter> bulk_;
  std::string record_;
  IdSet logged_;
  uint64_t logged_bytes_ = 0;
  IdSet deleted_;
  IdSet revived_;
  PinSet::Change pins_;
  uint64_t deletes_ = 0;
  bool minor_ = false;
  bool committed_ = false;
};

Result<std::unique_ptr<Transaction>> Committer::Begin(Intent intent) {
  const bool grows = intent == Intent::kGrow;
  while (true) {
    // Room is checked under the lock, or many writers could count on the same bytes.
    if (std::unique_lock lock = AcquireLock(); parts_.ledger.CommitFits(grows)) {
      return std::make_unique<ExclusiveTransaction>(*this, std::move(lock));
    }
    RETURN_IF_ERROR(parts_.ledger.AwaitCommit(grows));
  }
}

std::unique_lock<Mutex> Committer::AcquireLock() {
  std::unique_lock lock(mutex_, std::try_to_lock);
  if (!lock) {
    // Spinning spends real time, whatever clock the store has.
    const Instant give_up = Clock::System().Now() + kUsualHoldTime;
    while (!lock.try_lock() && Clock::System().Now() < give_up) continue;
  }
  if (!lock) {
    AboutToBlock();
    lock.lock();
  }
  return lock;
}

}  // namespace hotrapfs::tiering
