#include "ralt/page_table.h"

#include <rocksdb/cache.h>
#include <rocksdb/compaction_filter.h>
#include <rocksdb/db.h>
#include <rocksdb/merge_operator.h>
#include <rocksdb/table.h>

#include <algorithm>

#include "base/units.h"
#include "ralt/format.h"

namespace hotrapfs::ralt {
namespace {

constexpr int kLastLevel = 6;
constexpr size_t kMaxLevel0Files = 6;
// A run joins a merge unless it is this many times the size of all newer ones together.
constexpr uint64_t kRunRatio = 4;
// Fewer redundant bytes than this fraction of the fast size are not worth a merge to save space.
constexpr uint64_t kSlackDivisor = 512;

class SilentLogger : public rocksdb::Logger {
 public:
  using rocksdb::Logger::Logv;
  void Logv(const char* /*format*/, va_list /*arguments*/) override {}
};

// RocksDB would otherwise start a thread that polls a full disk.
class NoRecovery : public rocksdb::EventListener {
 public:
  void OnErrorRecoveryBegin(rocksdb::BackgroundErrorReason /*reason*/, rocksdb::Status /*error*/,
                            bool* auto_recovery) override {
    *auto_recovery = false;
  }
};

Status Translate(const rocksdb::Status& status) {
  if (status.ok()) return {};
  return Status(status.IsNoSpace() ? ENOSPC : EIO, status.ToString());
}

rocksdb::Env* EnvOf(const Options& options) {
  return options.env != nullptr ? options.env : rocksdb::Env::Default();
}

rocksdb::Options QuietOptions(const Options& options) {
  rocksdb::Options db;
  db.env = EnvOf(options);
  db.create_if_missing = true;
  db.info_log = std::make_shared<SilentLogger>();
  db.info_log->SetInfoLogLevel(rocksdb::InfoLogLevel::HEADER_LEVEL);
  db.listeners.push_back(std::make_shared<NoRecovery>());
  db.max_bgerror_resume_count = 0;
  db.stats_dump_period_sec = 0;
  db.stats_persist_period_sec = 0;
  db.allow_fallocate = false;
  db.manifest_preallocation_size = 0;
  db.max_manifest_file_size = 16 * kKiB;
  db.max_file_opening_threads = 1;
  db.avoid_flush_during_shutdown = true;
  db.disable_auto_compactions = true;
  db.ttl = 0;
  db.periodic_compaction_seconds = 0;
  db.num_levels = kLastLevel + 1;
  db.compression = rocksdb::kNoCompression;
  db.write_buffer_size = 16 * kMiB;  // never reached: each write is flushed
  db.arena_block_size = 64 * kKiB;
  rocksdb::BlockBasedTableOptions table;
  table.format_version = 5;  // as docs/format.md says, whatever this RocksDB prefers
  table.checksum = rocksdb::kXXH3;
  table.block_cache = rocksdb::NewLRUCache(kMiB, 0);
  db.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  return db;
}

std::vector<rocksdb::LevelMetaData> LevelsOf(rocksdb::DB& db) {
  rocksdb::ColumnFamilyMetaData family;
  db.GetColumnFamilyMetaData(&family);
  return std::move(family.levels);
}

}  // namespace

// Applies Rewrite's filter. RocksDB shows a compaction filter the pages that need no merging, but
// not the results of merges, so the merge operator passes those through here itself.
class PageTable::EvictionFilter : public rocksdb::CompactionFilter {
 public:
  void set_filter(SummaryFilter filter) { filter_ = std::move(filter); }

  // False, leaving `kept` alone, if there is nothing to apply.
  bool FilterPage(const rocksdb::Slice& row, std::string_view summaries, std::string* kept) const {
    const std::optional<uint64_t> page = PageOfRow(row.ToStringView());
    if (!filter_ || !page) return false;
    kept->clear();
    ForEachSummary(*page, summaries, [&](uint64_t key, AccessSummary summary) {
      if (filter_(key, summary)) AppendSummary(*kept, key, summary);
    });
    return true;
  }

  bool Filter(int /*level*/, const rocksdb::Slice& row, const rocksdb::Slice& summaries,
              std::string* kept, bool* changed) const override {
    *changed = FilterPage(row, summaries.ToStringView(), kept);
    return *changed ? kept->empty() : summaries.empty();
  }
  const char* Name() const override { return "hotrapfs.ralt.sieve"; }

 private:
  SummaryFilter filter_;
};

class PageTable::Merger : public rocksdb::MergeOperator {
 public:
  explicit Merger(const EvictionFilter* eviction_filter) : eviction_filter_(eviction_filter) {}

  void set_summary_bytes(size_t bytes) { summary_bytes_ = bytes; }

  bool FullMergeV2(const MergeOperationInput& in, MergeOperationOutput* out) const override {
    // The newest operands are the smallest, so joining them first copies least.
    std::string page;
    for (auto operand = in.operand_list.rbegin(); operand != in.operand_list.rend(); ++operand) {
      page = page.empty() ? operand->ToString()
                          : MergePages(operand->ToStringView(), page, summary_bytes_);
    }
    if (in.existing_value != nullptr)
      page = MergePages(in.existing_value->ToStringView(), page, summary_bytes_);
    if (summary_bytes_ == kSummaryBytes) DropErasures(page);
    if (!eviction_filter_->FilterPage(in.key, page, &out->new_value))
      out->new_value = std::move(page);
    return true;
  }

  bool PartialMerge(const rocksdb::Slice& /*row*/, const rocksdb::Slice& older,
                    const rocksdb::Slice& newer, std::string* merged,
                    rocksdb::Logger* /*logger*/) const override {
    *merged = MergePages(older.ToStringView(), newer.ToStringView(), summary_bytes_);
    return true;
  }
  const char* Name() const override { return "hotrapfs.ralt.pages"; }

 private:
  const EvictionFilter* const eviction_filter_;
  size_t summary_bytes_ = kSummaryBytes;
};

PageTable::PageTable(uint64_t fast_size_bytes)
    : fast_size_bytes_(fast_size_bytes), eviction_filter_(std::make_unique<EvictionFilter>()) {}

PageTable::~PageTable() = default;

Result<std::unique_ptr<PageTable>> PageTable::Open(const Options& options) {
  std::unique_ptr<PageTable> table(new PageTable(options.fast_size_bytes));
  rocksdb::Options db_options = QuietOptions(options);
  const auto merger = std::make_shared<Merger>(table->eviction_filter_.get());
  db_options.merge_operator = merger;
  db_options.compaction_filter = table->eviction_filter_.get();
  rocksdb::DB* db = nullptr;
  RETURN_IF_ERROR(Translate(rocksdb::DB::Open(db_options, options.directory, &db)));
  table->db_.reset(db);
  ASSIGN_OR_RETURN(const std::string state, table->ReadRow(kStateRow));
  if (IsVersion1State(state)) merger->set_summary_bytes(kVersion1SummaryBytes);
  return table;
}

void PageTable::Destroy(const Options& options) {
  std::vector<std::string> names;
  EnvOf(options)->GetChildren(options.directory, &names).PermitUncheckedError();
  for (const std::string& name : names) {
    EnvOf(options)->DeleteFile(options.directory + "/" + name).PermitUncheckedError();
  }
}

Result<std::string> PageTable::ReadRow(std::string_view row) {
  std::string value;
  const rocksdb::Status status = db_->Get({}, row, &value);
  if (!status.IsNotFound()) RETURN_IF_ERROR(Translate(status));
  return value;
}

Result<std::string> PageTable::ReadPage(uint64_t page) { return ReadRow(PageRow(page)); }

Status PageTable::Scan(uint64_t first_page, uint64_t last_page, PageVisitor visit) {
  rocksdb::ReadOptions reading;
  reading.fill_cache = false;
  const std::unique_ptr<rocksdb::Iterator> cursor(db_->NewIterator(reading));
  for (cursor->Seek(PageRow(first_page)); cursor->Valid(); cursor->Next()) {
    const std::optional<uint64_t> page = PageOfRow(cursor->key().ToStringView());
    if (!page || *page > last_page) break;
    visit(*page, cursor->value().ToStringView());
  }
  return Translate(cursor->status());
}

Status PageTable::Write(const Pages& pages, std::string_view state, std::string_view sweeps) {
  rocksdb::WriteBatch batch;
  for (const auto& [page, summaries] : pages) {
    RETURN_IF_ERROR(Translate(batch.Merge(PageRow(page), summaries)));
  }
  RETURN_IF_ERROR(Translate(batch.Put(kStateRow, state)));
  if (!sweeps.empty()) RETURN_IF_ERROR(Translate(batch.Put(kSweepsRow, sweeps)));
  rocksdb::WriteOptions writing;
  writing.disableWAL = true;
  writing.memtable_insert_hint_per_batch = true;
  RETURN_IF_ERROR(Translate(db_->Write(writing, &batch)));
  rocksdb::FlushOptions flushing;
  flushing.allow_write_stall = true;
  return Translate(db_->Flush(flushing));
}

Status PageTable::CompactIfDue(uint64_t summaries) {
  const std::vector<rocksdb::LevelMetaData> levels = LevelsOf(*db_);
  const uint64_t live_bytes = std::max(summaries * kSummaryBytes, levels.back().size);
  const uint64_t slack_bytes = std::max(live_bytes / kRunRatio, fast_size_bytes_ / kSlackDivisor);
  if (DiskBytes() > live_bytes + slack_bytes) return CompactDownTo(kLastLevel);
  if (levels.front().files.size() < kMaxLevel0Files) return {};
  int target = 1;
  for (uint64_t bytes = levels[0].size + levels[1].size;
       target < kLastLevel && levels[target + 1].size <= kRunRatio * bytes;) {
    bytes += levels[++target].size;
  }
  return CompactDownTo(target);
}

Status PageTable::Rewrite(SummaryFilter filter) {
  eviction_filter_->set_filter(std::move(filter));
  Status status = CompactDownTo(kLastLevel);
  eviction_filter_->set_filter(nullptr);
  return status;
}

Status PageTable::CompactDownTo(int level) {
  std::vector<std::string> inputs;
  for (const rocksdb::LevelMetaData& run : LevelsOf(*db_)) {
    if (run.level > level) break;
    for (const rocksdb::SstFileMetaData& file : run.files) inputs.push_back(file.name);
  }
  if (inputs.empty()) return {};
  rocksdb::CompactionOptions compacting;
  compacting.compression = rocksdb::kNoCompression;
  return Translate(db_->CompactFiles(compacting, inputs, level));
}

uint64_t PageTable::DiskBytes() const {
  uint64_t bytes = 0;
  db_->GetIntProperty(rocksdb::DB::Properties::kLiveSstFilesSize, &bytes);
  return bytes;
}

}  // namespace hotrapfs::ralt
