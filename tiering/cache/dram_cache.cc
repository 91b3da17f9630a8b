#include "tiering/cache/dram_cache.h"

#include <utility>

#include "tiering/cache/adaptive_cache.h"
#include "tiering/cache/block_share.h"

namespace hotrapfs::tiering {
namespace {

// The DramCache of CachePolicy::kBlock.
class BlockOnlyCache final : public DramCache {
 public:
  explicit BlockOnlyCache(uint64_t size_bytes) : size_bytes_(size_bytes), blocks_(size_bytes) {}

  Found FindObject(ObjectId, Use) override { return {}; }
  bool WantsObject(ObjectId, uint32_t, Tier) override { return true; }
  void AdmitObject(ObjectId, std::string_view, const RecordPointer&, Tier) override {}
  bool FindRow(std::string_view, Use) override { return false; }
  uint64_t RowVersion(std::string_view) const override { return 0; }
  void FillRow(std::string_view, std::string_view, uint64_t) override {}
  void StoreRow(std::string_view, std::string_view) override {}
  void EraseRow(std::string_view) override {}
  void Settle() override {}

  bool FindBlock(uint64_t table, uint64_t offset, Use use) override {
    return blocks_.Find(table, offset, use);
  }
  void AdmitBlock(uint64_t table, uint64_t offset, std::string_view bytes, Tier tier) override {
    blocks_.Admit(table, offset, bytes, tier);
  }
  void OfferPart(uint64_t table, uint64_t offset, std::string_view bytes) override {
    blocks_.Admit(table, offset, bytes, Tier::kFast);
  }
  std::shared_ptr<rocksdb::Cache> block_cache() override { return blocks_.rocksdb_cache(); }

  CacheStats stats() const override {
    return {.policy = CachePolicy::kBlock, .size_bytes = size_bytes_, .blocks = blocks_.stats()};
  }

 private:
  const uint64_t size_bytes_;
  cache::BlockShare blocks_;
};

}  // namespace

std::unique_ptr<DramCache> DramCache::Create(const CacheOptions& options, const Clock& clock) {
  if (options.policy == CachePolicy::kBlock) {
    return std::make_unique<BlockOnlyCache>(options.size_bytes);
  }
  return cache::MakeAdaptiveCache(options, clock);
}

}  // namespace hotrapfs::tiering
