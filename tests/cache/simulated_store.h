#pragma once

#include <gtest/gtest.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <memory>
#include <random>
#include <string>
#include <vector>

#include "base/coding.h"
#include "base/manual_clock.h"
#include "tiering/cache/adaptive_cache.h"
#include "tiering/cache/read_through.h"
#include "tiering/compat/observed_cache.h"
#include "tiering/database/row_cache.h"

namespace hotrapfs::test {

// Draws files by a Zipf law, or uniformly if `skew` is zero. Hot files are scattered.
class FileChooser {
 public:
  FileChooser(uint64_t files, double skew, uint64_t seed) : random_(seed), files_(files) {
    double sum = 0;
    for (uint64_t rank = 0; rank < files; ++rank) {
      files_[rank] = rank;
      sums_.push_back(sum += std::pow(static_cast<double>(rank + 1), -skew));
    }
    std::shuffle(files_.begin(), files_.end(), random_);
  }

  uint64_t operator()() {
    const double point = std::uniform_real_distribution<double>(0, sums_.back())(random_);
    return files_[std::lower_bound(sums_.data(), &sums_.back(), point) - sums_.data()];
  }

 private:
  std::mt19937_64 random_;
  std::vector<uint64_t> files_;
  std::vector<double> sums_;
};

// A simulated disk of files of one size, which counts its reads. They go through the engine's own
// RowCache and ReadThrough. It settles the cache itself, so that results do not depend on a thread.
class SimulatedStore {
 public:
  enum class Metadata { kOnDisk, kInPageCache };

  SimulatedStore(const tiering::CacheOptions& options, uint32_t file_bytes,
                 Metadata metadata = Metadata::kOnDisk)
      : cache_(options.policy == tiering::CachePolicy::kBlock
                   ? tiering::DramCache::Create(options, clock_)
                   : tiering::cache::MakeAdaptiveCache(options, clock_,
                                                       tiering::cache::SettledBy::kCaller)),
        metadata_(metadata),
        blocks_(cache_->block_cache()),
        file_bytes_(file_bytes),
        files_per_block_((kBlockBytes + file_bytes - 1) / file_bytes),
        block_(files_per_block_ * file_bytes, 'b') {}

  tiering::DramCache& cache() { return *cache_; }
  uint64_t disk_reads() const { return disk_reads_; }
  uint64_t refusals() const { return refusals_; }

  void Stat(uint64_t file) {
    if (++calls_ % 32 == 0) cache_->Settle();
    std::string key = "i";
    PutBigEndian(key, file);
    std::string row;
    const auto read_database = [&]() -> Result<bool> {
      FetchMetadata('i', file / kInodesPerBlock);
      row.assign(50, 'r');
      return true;
    };
    ASSERT_TRUE(rows_.Get(key, &row, read_database).ok());
  }

  void Read(uint64_t file, tiering::Tier tier = tiering::Tier::kFast) {
    Stat(file);
    const tiering::ObjectId id{file + 1};
    const auto found = cache_->FindObject(id, [](std::string_view) {});
    if (found.hit) return;
    const auto read_disk = [this](uint64_t /*offset*/, uint32_t size) -> Result<std::string_view> {
      ++disk_reads_;
      return std::string_view(block_).substr(0, size);
    };
    const auto decode = [](std::string_view record) -> Result<std::string_view> { return record; };
    const tiering::RecordPlace place =
        found.pointer ? tiering::RecordPlace{*found.pointer} : LookUpInIndex(file);
    const auto outcome = tiering::ReadThrough(*cache_, {id, tier, place}, read_disk, decode);
    ASSERT_TRUE(outcome.ok());
    if (*outcome == tiering::ReadThroughOutcome::kUncachedDiskRead) ++refusals_;
  }

  // Disk reads for each of `count` reads of files.
  double Run(FileChooser& choose, int count) {
    const uint64_t before = disk_reads();
    for (int i = 0; i < count; ++i) Read(choose());
    return static_cast<double>(disk_reads() - before) / count;
  }

  // As a scan of rows does, which uses only blocks.
  void FetchMetadata(char kind, uint64_t block) {
    std::string key(1, kind);
    PutBigEndian(key, block);
    if (rocksdb::Cache::Handle* handle = blocks_->Lookup(key)) {
      blocks_->Release(handle);
      return;
    }
    if (metadata_ == Metadata::kOnDisk) ++disk_reads_;
    clock_.Advance(std::chrono::microseconds(metadata_ == Metadata::kOnDisk ? 80 : 4));
    tiering::InsertBytes(*blocks_, key, std::make_unique<tiering::CachedBytes>(), kBlockBytes);
  }

 private:
  static constexpr uint64_t kBlockBytes = 4096;
  static constexpr uint64_t kInodesPerBlock = 64;
  static constexpr uint64_t kBlocksPerIndexBlock = 512;

  // The files lie in one table, in order.
  tiering::RecordPlace LookUpInIndex(uint64_t file) {
    FetchMetadata('x', file / files_per_block_ / kBlocksPerIndexBlock);
    return {{.table = 1,
             .offset = file * file_bytes_,
             .size = file_bytes_,
             .offset_in_block = static_cast<uint16_t>(file % files_per_block_ * file_bytes_)},
            static_cast<uint32_t>(block_.size())};
  }

  ManualClock clock_;
  const std::unique_ptr<tiering::DramCache> cache_;
  const tiering::RowCache rows_{*cache_, "i"};
  const Metadata metadata_;
  const std::shared_ptr<rocksdb::Cache> blocks_;
  const uint32_t file_bytes_;
  const uint64_t files_per_block_;
  const std::string block_;
  uint64_t calls_ = 0;
  uint64_t disk_reads_ = 0;
  uint64_t refusals_ = 0;
};

}  // namespace hotrapfs::test
