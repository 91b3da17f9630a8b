// tiering::Engine as a key-value store. Objects are immutable and the engine numbers them, so a
// loaded record's object is found by arithmetic, an inserted record's key is its object's number,
// and each updated key has a row that names its newest object. Every read looks for that row.
#include <algorithm>

#include "base/coding.h"
#include "base/text.h"
#include "tiering/engine.h"
#include "tools/bench/engine/record_store.h"
#include "tools/bench/load/content.h"
#include "tools/bench/load/fatal.h"

namespace hotrapfs::bench {
namespace {

using tiering::ObjectId;
using tiering::Techniques;

constexpr std::string_view kFirstObjectRow = "first";
constexpr std::string_view kUpdateRowKind = "u";

Techniques AllBut(const std::vector<std::string>& names) {
  Techniques techniques;
  for (const std::string& name : names) {
    const auto* const known =
        std::find_if(std::begin(tiering::kTechniqueNames), std::end(tiering::kTechniqueNames),
                     [&](const auto& technique) { return technique.first == name; });
    if (known == std::end(tiering::kTechniqueNames))
      Fatal(fmt::format("no technique is named {}", Quoted(name)));
    techniques.*known->second = false;
  }
  return techniques;
}

class EngineStore final : public RecordStore {
 public:
  explicit EngineStore(const StoreSpec& spec)
      : record_bytes_(spec.record_bytes),
        engine_(OrDie(tiering::Engine::Open({.fast_directory = spec.fast_directory,
                                             .slow_directory = spec.slow_directory,
                                             .fast_size_bytes = spec.fast_size_bytes,
                                             .cache = {.size_bytes = spec.cache_bytes},
                                             .cached_row_kinds = std::string(kUpdateRowKind),
                                             .techniques = AllBut(spec.techniques_off)}))),
        first_object_(NumberInRow(kFirstObjectRow).value_or(0)) {}

  ~EngineStore() override { OrDie(engine_->Close()); }

  void Load(uint64_t records) override {
    const uint64_t batch = std::max<uint64_t>(1, engine_->bulk_bytes() / record_bytes_);
    for (uint64_t key = 0; key < records;) {
      const uint64_t count = std::min(batch, records - key);
      const tiering::Reservation room = OrDie(engine_->Reserve(count * record_bytes_));
      auto writer = OrDie(engine_->BeginBulk(count, count * record_bytes_));
      for (const uint64_t limit = key + count; key < limit; ++key) {
        const uint64_t object = Number(OrDie(writer->Add(ContentOf(key))));
        if (key == 0) first_object_ = object;
        if (object != first_object_ + key) Fatal("the engine skipped a number while loading");
      }
      OrDie(writer->Finish());
      const auto transaction = OrDie(engine_->Begin(tiering::Intent::kKeep));
      transaction->Adopt(std::move(writer));
      PutNumber(*transaction, kFirstObjectRow, first_object_);
      OrDie(transaction->Commit());
    }
  }

  void Read(uint64_t key, std::span<char> out) override {
    for (ObjectId object = ObjectOf(key);;) {
      const Status status = engine_->Read(object, 0, out, tiering::ReadKind::kUser);
      if (status.code() != ENOENT) return OrDie(status);
      // An update has removed it since.
      const ObjectId gone = std::exchange(object, ObjectOf(key));
      if (gone == object) OrDie(status);
    }
  }

  void Update(uint64_t key) override {
    const std::string_view content = ContentOf(key);
    const tiering::Reservation room = OrDie(engine_->Reserve(record_bytes_));
    const auto transaction = OrDie(engine_->Begin(tiering::Intent::kGrow));
    const ObjectId old = ObjectOf(key);
    const ObjectId updated = transaction->Add(content);
    engine_->PassHeat(old, updated, record_bytes_, tiering::Engine::Write::kUse);
    transaction->Remove(old);
    PutNumber(*transaction, UpdateRow(key), Number(updated));
    OrDie(transaction->Commit());
  }

  void Insert(uint64_t records) override {
    const tiering::Reservation room = OrDie(engine_->Reserve(records * record_bytes_));
    const auto transaction = OrDie(engine_->Begin(tiering::Intent::kKeep));
    for (uint64_t i = 0; i < records; ++i) transaction->Add(ContentOf(--inserted_));
    OrDie(transaction->Commit());
  }

  void Settle() override { OrDie(engine_->Settle()); }

  bool learns_from_reads() const override { return true; }

  void AddCounters(Figures& figures) const override {
    const tiering::Stats stats = engine_->stats();
    const tiering::Stats::Movement& moved = stats.movement;
    figures.Add("promoted_by_flush_bytes", moved.promoted_by_flush_bytes)
        .Add("promoted_by_compaction_bytes", moved.promoted_by_compaction_bytes)
        .Add("promoted_by_popularity_bytes", moved.promoted_by_popularity_bytes)
        .Add("retained_bytes", moved.retained_bytes)
        .Add("demoted_bytes", moved.demoted_bytes)
        .Add("hinted_bytes", moved.hinted_bytes)
        .Add("read_ahead_bytes", moved.read_ahead_bytes)
        .Add("throttled_writes", moved.throttled_writes)
        .Add("writer_waits", moved.writer_waits)
        .Add("peak_fast_bytes", stats.fast.peak_bytes)
        .Add("metadata_bytes", stats.fast.metadata_bytes)
        .Add("table_bytes", stats.fast.table_bytes)
        .Add("hot_bytes", stats.ralt.hot_bytes)
        .Add("hot_limit_bytes", stats.ralt.hot_limit_bytes)
        .Add("dropped_accesses", stats.ralt.dropped_accesses)
        .Add("ralt_resets", stats.ralt.resets);
  }

 private:
  static std::string UpdateRow(uint64_t key) {
    std::string row(kUpdateRowKind);
    PutBigEndian(row, key);
    return row;
  }

  static void PutNumber(tiering::Transaction& transaction, std::string_view row, uint64_t number) {
    std::string value;
    PutVarint(value, number);
    transaction.Put(row, value);
  }

  std::optional<uint64_t> NumberInRow(std::string_view row) {
    std::string value;
    if (!OrDie(engine_->Get(row, &value))) return std::nullopt;
    return Decoder(value).Varint();
  }

  ObjectId ObjectOf(uint64_t key) {
    return ObjectId{NumberInRow(UpdateRow(key)).value_or(first_object_ + key)};
  }

  std::string_view ContentOf(uint64_t key) const { return ThreadContent(key, record_bytes_); }

  const uint64_t record_bytes_;
  const std::unique_ptr<tiering::Engine> engine_;
  uint64_t first_object_;
  uint64_t inserted_ = 0;  // seeds new content, downwards from the top; guarded by the transaction
};

}  // namespace

std::unique_ptr<RecordStore> OpenEngine(const StoreSpec& spec) {
  return std::make_unique<EngineStore>(spec);
}

}  // namespace hotrapfs::bench
