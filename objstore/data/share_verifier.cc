#include "objstore/data/share_verifier.h"

#include <utility>

#include "base/blocking.h"

namespace hotrapfs::objstore {
namespace {

// Only bounds memory. Beyond it, trust ends early.
constexpr size_t kMaxTrustedPerPeriod = 28'000;

}  // namespace

void ShareVerifier::Start() {
  worker_.Start("share verifier", [this] { return Step(); });
}

void ShareVerifier::AgeTrust() {
  const Instant now = clock_.Now();
  if (now < period_end_ && trusted_.size() < kMaxTrustedPerPeriod) return;
  trusted_before_ = std::exchange(trusted_, {});
  if (now >= period_end_ + kTrustPeriod) trusted_before_.clear();
  period_end_ = now + kTrustPeriod;
}

void ShareVerifier::Trust(tiering::ObjectId id) {
  const MutexLock lock(mutex_);
  AgeTrust();
  trusted_.insert(id);
}

bool ShareVerifier::IsTrusted(tiering::ObjectId id) {
  const MutexLock lock(mutex_);
  AgeTrust();
  return trusted_.contains(id) || trusted_before_.contains(id);
}

Result<bool> ShareVerifier::ReadAndCompare(tiering::ObjectId id, std::string_view bytes,
                                           tiering::ReadKind kind) {
  std::string stored(bytes.size(), '\0');
  RETURN_IF_ERROR(engine_.Read(id, 0, stored, kind, tiering::FingerprintOf(bytes)));
  if (stored != bytes) return false;
  Trust(id);
  return true;
}

bool ShareVerifier::Verify(tiering::ObjectId id, std::string_view bytes, Deadline& deadline) {
  if (IsTrusted(id)) return true;
  const Result<bool> matched = ReadAndCompare(id, bytes, tiering::ReadKind::kFastOnly);
  if (matched.code() == EWOULDBLOCK) return VerifyCold(id, bytes, deadline);
  return matched.ok() && *matched;
}

bool ShareVerifier::VerifyCold(tiering::ObjectId id, std::string_view bytes, Deadline& deadline) {
  if (!deadline) {
    const bool awake = clock_.WallNow() - engine_.stats().slow.last_used < kAwakeTime;
    deadline = awake ? clock_.Now() + kLongestWait : Instant::min();
  }
  if (clock_.Now() >= *deadline) return false;
  AboutToBlock();
  const MutexLock lock(mutex_);
  // The disk has kept someone else waiting too long, and has still not answered.
  if (!cold_reads_.empty() && cold_reads_.front()->abandoned) return false;
  const auto read = std::make_shared<ColdRead>(ColdRead{id, std::string(bytes)});
  cold_reads_.push_back(read);
  worker_.Wake();
  while (!read->matched.has_value() && clock_.Now() < *deadline) {
    clock_.WaitUntil(read_ended_, mutex_, *deadline);
  }
  read->abandoned = !read->matched.has_value();
  return read->matched.value_or(false);
}

Worker::Delay ShareVerifier::Step() {
  MutexLock lock(mutex_);
  if (cold_reads_.empty()) return Worker::kUntilWoken;
  const std::shared_ptr<ColdRead> read = cold_reads_.front();
  if (!read->abandoned) {
    lock.Unlock();
    const Result<bool> matched = ReadAndCompare(read->id, read->bytes, tiering::ReadKind::kBulk);
    lock.Lock();
    read->matched = matched.ok() && *matched;
    read_ended_.NotifyAll();
  }
  cold_reads_.pop_front();
  return Worker::kAtOnce;
}

}  // namespace hotrapfs::objstore
