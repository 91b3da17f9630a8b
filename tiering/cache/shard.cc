#include "tiering/cache/shard.h"

#include <utility>

#include "base/units.h"

namespace hotrapfs::tiering::cache {
namespace {

// The heat with which entries start, as a level: 0 is one use, and each half-life doubles it.
constexpr int kUnproven = -kTicksPerHalfLife * 3 / 2;
constexpr int kUsedLongAgo = -kTicksPerHalfLife / 2;
constexpr int kUsedOnce = 0;
constexpr int kUsedTwice = kTicksPerHalfLife;
// A sweep reads an inode several times running: to look it up, to check it, to read its file. A row
// passes its trial by being read more often than that, about six times, or by coming back later.
constexpr int kPassesTrial = kTicksPerHalfLife * 5 / 2;
// Rows on trial get only this part of the values' share, even while that has room. When a find
// could fill the share with inodes, Zipf reads after it needed a tenth more disk reads.
constexpr uint64_t kValueBytesPerTrialByte = 32;
// No entry may take more than this part of its pool.
constexpr uint64_t kLeastEntriesPerPool = 8;
// The weight of the latest miss in the running means.
constexpr float kSmoothing = 1.0F / 256;

}  // namespace

Shard::Shard(Shared& shared)
    : shared_(shared), index_(MakeRingIndex([&shared](void* memory, uint64_t bytes) {
        // The index stops counting it, and AccountForIndex will credit it for that.
        shared.budget.Charge(bytes);
        shared.reclaimer.Retire(memory, bytes);
      })) {
  AccountForIndex();
}

const Entry* Shard::Find(const Key& key, Counter& misses) {
  auto* entry = static_cast<Entry*>(index_->Find(key));
  if (entry == nullptr) {
    misses.Add();
  } else if (entry->is_pointer()) {
    pointer_hits_.Add();
    entry->heat.Touch(pointer_ticks_.load(std::memory_order_relaxed));
  } else {
    value_hits_.Add();
    entry->heat.Touch(value_ticks_.load(std::memory_order_relaxed));
  }
  return entry;
}

void Shard::AdmitObject(const Key& key, std::string_view bytes, const RecordPointer& pointer,
                        Tier tier, const MissMeter& miss) {
  const MutexLock lock(mutex_);
  const Entry* resident = Resident(key);
  if (resident != nullptr && !resident->is_pointer()) return;

  // A value is credited with the usual chance of a disk read, even if this time a block served it:
  // without the value's reads, that block could have made way for another.
  block_miss_rate_ += kSmoothing * ((miss.data_block_hit ? 0.F : 1.F) - block_miss_rate_);
  const float lookup_cost = miss.lookup_cost();
  const bool was_value =
      shared_.evicted_values.Recall(key.hash, lookup_cost + block_miss_rate_ * ReadCost(tier));
  const bool was_pointer =
      resident == nullptr && shared_.evicted_pointers.Recall(key.hash, lookup_cost);
  const bool pointer_holds = resident != nullptr && resident->pointer() == pointer;
  const bool read_before = resident != nullptr || was_value || was_pointer;
  if (!bytes.empty() && (read_before || ValuesAreGrowing())) {
    const EntryKind kind = tier == Tier::kSlow ? EntryKind::kSlowObject : EntryKind::kFastObject;
    int level = read_before ? kUsedLongAgo : kUnproven;
    if (resident != nullptr) level = kUsedOnce;
    if (was_value) level = kUsedTwice;
    if (!Fits(values_, bytes.size())) {
      shared_.evicted_values.Remember(key.hash, bytes.size());
    } else if (Insert(Entry::NewValue(key, kind, bytes), level)) {
      return;
    }
  }
  if (!pointer_holds) Insert(Entry::NewPointer(key, pointer, tier), kUsedOnce);
}

void Shard::FillRow(const Key& key, std::string_view value, uint64_t version, float cost) {
  const MutexLock lock(mutex_);
  row_cost_ += kSmoothing * (cost - row_cost_);
  if (version != RowVersion(key) || Resident(key) != nullptr) return;
  const bool came_back =
      shared_.evicted_values.Recall(key.hash, cost) || shared_.failed_trials.Recall(key.hash, cost);
  Insert(Entry::NewValue(key, came_back ? EntryKind::kRow : EntryKind::kTrialRow, value),
         kUsedOnce);
}

void Shard::StoreRow(const Key& key, std::string_view value) {
  const MutexLock lock(mutex_);
  ++row_versions_[StripeOf(key)];
  const Entry* old = Resident(key);
  if (old == nullptr) return;
  // Writing a file reads its inode before each change, which says nothing of later reads.
  const bool on_trial = old->kind() == EntryKind::kTrialRow;
  const int level = on_trial ? kUsedOnce : old->heat.Level(values_.now());
  if (Insert(Entry::NewValue(key, old->kind(), value), level)) return;
  if (Entry* stale = Resident(key)) Drop(stale);
}

void Shard::EraseRow(const Key& key) {
  const MutexLock lock(mutex_);
  ++row_versions_[StripeOf(key)];
  if (Entry* entry = Resident(key)) Drop(entry);
}

void Shard::Trim() {
  constexpr int kEvictionsPerLock = 64;
  for (Pool* pool : {&trial_rows_, &values_, &pointers_}) {
    for (bool over = true; over;) {
      const MutexLock lock(mutex_);
      for (int i = 0; over && i < kEvictionsPerLock; ++i) {
        over = pool->bytes() > LimitOf(*pool);
        if (over) EvictOne(*pool);
      }
    }
  }
}

void Shard::AddTo(Totals& totals) const {
  totals.value_hits += value_hits_.value();
  totals.pointer_hits += pointer_hits_.value();
  totals.object_misses += object_misses_.value();
  totals.row_misses += row_misses_.value();
  const MutexLock lock(mutex_);
  totals.value_bytes += values_.bytes() + trial_rows_.bytes();
  totals.pointer_bytes += pointers_.bytes();
  totals.index_bytes += index_bytes_;
}

Pool& Shard::PoolOf(const Entry& entry) {
  if (entry.is_pointer()) return pointers_;
  return entry.kind() == EntryKind::kTrialRow ? trial_rows_ : values_;
}

uint64_t Shard::LimitOf(const Pool& pool) const {
  const uint64_t values = shared_.value_target_bytes;
  const uint64_t pointers = shared_.pointer_target_bytes;
  if (values + pointers == 0) return 0;
  // Both shares pay for the index, in proportion.
  const double left =
      static_cast<double>(Excess(values + pointers, index_bytes_ + index_growth_bytes_)) /
      static_cast<double>(values + pointers);
  const auto limit =
      static_cast<uint64_t>(left * static_cast<double>(&pool == &pointers_ ? pointers : values));
  if (&pool == &trial_rows_) return limit / kValueBytesPerTrialByte;
  return &pool == &values_ ? Excess(limit, trial_rows_.bytes()) : limit;
}

// While values have room, an object gets in at its first read. Waiting for the second made the
// shares take twice as long to converge.
bool Shard::ValuesAreGrowing() const { return values_.bytes() < LimitOf(values_) / 10 * 9; }

bool Shard::Fits(const Pool& pool, uint64_t bytes) const {
  return bytes <= LimitOf(pool) / kLeastEntriesPerPool;
}

// Replaces the entry with the same key, if any. Even when it fails it may have evicted that one.
bool Shard::Insert(Entry::Owner entry, int level) {
  Pool& pool = PoolOf(*entry);
  const uint64_t charge = entry->charge();
  if (!Fits(pool, charge)) return false;
  MakeRoom(pool, charge);
  if (&pool == &trial_rows_) MakeRoom(values_, charge);
  // This fails while too many evicted entries have yet to be freed.
  const uint64_t growth_bytes = index_growth_bytes_;
  if (!shared_.budget.TryCharge(charge + growth_bytes)) return false;

  entry->heat.Reset((entry->is_pointer() ? pointers_ : values_).now(), level);
  auto* replaced = static_cast<Entry*>(index_->Put(entry.get()));
  // A row that is only rewritten does not make the others older.
  if (replaced == nullptr || !replaced->is_row()) pool.Age(charge, LimitOf(pool));
  pool.Add(std::move(entry));
  if (replaced != nullptr) shared_.reclaimer.Retire(PoolOf(*replaced).Take(replaced));
  shared_.budget.Credit(growth_bytes);
  AccountForIndex();
  return true;
}

// A caller does a bounded part of the work when a target has fallen, and Trim does the rest.
void Shard::MakeRoom(Pool& pool, uint64_t bytes) {
  const uint64_t limit = LimitOf(pool);
  const uint64_t enough = Excess(pool.bytes(), 2 * bytes);
  while (pool.bytes() + bytes > limit && pool.bytes() > enough) EvictOne(pool);
}

void Shard::EvictOne(Pool& pool) {
  Entry* victim = &pool == &trial_rows_ ? pool.Next() : pool.Victim(row_cost_);
  const uint64_t charge = victim->charge();
  if (&pool != &trial_rows_) {
    Ghost& ghost = &pool == &pointers_ ? shared_.evicted_pointers : shared_.evicted_values;
    ghost.Remember(victim->key.hash, charge);
  } else if (victim->heat.Level(values_.now()) < kPassesTrial) {
    shared_.failed_trials.Remember(victim->key.hash, charge);
  } else {
    victim->set_kind(EntryKind::kRow);
    values_.Add(pool.Take(victim));
    values_.Age(charge, LimitOf(values_));
    return;
  }
  Drop(victim);
}

void Shard::Drop(Entry* entry) {
  index_->Remove(entry);
  shared_.reclaimer.Retire(PoolOf(*entry).Take(entry));
}

void Shard::AccountForIndex() {
  const uint64_t before = std::exchange(index_bytes_, index_->bytes());
  if (index_bytes_ > before) shared_.budget.Charge(index_bytes_ - before);
  if (index_bytes_ < before) shared_.budget.Credit(before - index_bytes_);
  index_growth_bytes_ = index_->growth_bytes();
}

}  // namespace hotrapfs::tiering::cache
