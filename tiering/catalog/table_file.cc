#include "tiering/catalog/table_file.h"

#include <sys/resource.h>

#include <algorithm>
#include <tuple>

#include "base/blocking.h"
#include "base/units.h"
#include "tiering/table/table_reader.h"

namespace hotrapfs::tiering {
namespace {

constexpr uint64_t kBriefReadBytes = 64 * kKiB;

// Tables may hold half of the process's descriptors. Any further one is opened for each read.
std::atomic<uint64_t> open_tables = 0;

// While this stays the same, no other table can have taken the address of one.
std::atomic<uint64_t> destroyed_tables = 0;

bool MayKeepTableOpen() {
  rlimit limit{};
  return getrlimit(RLIMIT_NOFILE, &limit) == 0 && open_tables < limit.rlim_cur / 2;
}

}  // namespace

TableFile::~TableFile() {
  if (open_) --open_tables;
  ++destroyed_tables;
}

Result<FileBytes> TableFile::Read(uint64_t offset, uint64_t size) const {
  const bool brief = open_ && tier() == Tier::kFast && size <= kBriefReadBytes;
  AboutToBlock(brief ? Wait::kBrief : Wait::kLong);
  if (!open_) {
    MutexLock lock(open_mutex_);
    if (!open_) {
      ASSIGN_OR_RETURN(std::unique_ptr<ReadableFile> file, disk_.Open(TablePath(shape_)));
      if (!MayKeepTableOpen()) {
        lock.Unlock();
        return file->Read(offset, size);
      }
      ++open_tables;
      file_ = std::move(file);
      open_ = true;
    }
  }
  return file_->Read(offset, size);
}

size_t TableFile::PageOf(uint64_t id) const {
  return Excess(
      std::upper_bound(shape_.fences.begin(), shape_.fences.end(), id) - shape_.fences.begin(), 1);
}

Result<Index> TableFile::IndexPage(size_t page) const {
  return DecodePage(page, /*cached=*/false, &DecodeIndex);
}

Result<Index> TableFile::IndexAround(uint64_t id, bool cached) const {
  if (cached) {
    return DecodePage(PageOf(id), cached,
                      [id](std::string_view bytes) { return DecodeIndexAround(bytes, id); });
  }
  // A sweep leaves the cache alone, and wants the same page for its next hundred reads.
  thread_local std::tuple<const TableFile*, uint64_t, size_t> last_page;
  thread_local std::string last_bytes;
  const std::tuple page(this, destroyed_tables.load(), PageOf(id));
  if (page == last_page) return DecodeIndexAround(last_bytes, id);
  return DecodePage(PageOf(id), cached, [&](std::string_view bytes) {
    last_page = page;
    last_bytes = bytes;
    return DecodeIndexAround(bytes, id);
  });
}

Result<Index> TableFile::DecodePage(size_t page, bool cached, PageDecoder decode) const {
  const std::string key = IndexPageKey(shape_.number, page);
  thread_local std::string bytes;  // spares each read an allocation
  const Result<bool> found =
      cached ? database_.GetConstant(key, &bytes) : database_.Get(Family::kCatalog, key, &bytes);
  return found.ok() && *found ? decode(bytes) : IndexPageFromTable(page);
}

Result<Index> TableFile::IndexPageFromTable(size_t page) const {
  ASSIGN_OR_RETURN(const Index whole, ReadIndexFromTable(disk_, TablePath(shape_), shape_.number));
  const auto start_of = [&](size_t n) {
    return whole.begin() + std::min(n * kEntriesPerIndexPage, whole.size());
  };
  return Index(start_of(page), start_of(page + 1));
}

Result<Index> TableFile::Entries(const IdSet& ids) const {
  std::vector<size_t> pages;
  uint64_t next_fence = 0;
  ids.ForEach([&](uint64_t id) {
    if (id < next_fence) return;
    pages.push_back(PageOf(id));
    const size_t next = pages.back() + 1;
    next_fence = next < shape_.fences.size() ? shape_.fences[next] : UINT64_MAX;
  });
  Index entries;
  for (const size_t page : pages) {
    ASSIGN_OR_RETURN(const Index listed, IndexPage(page));
    std::copy_if(listed.begin(), listed.end(), std::back_inserter(entries),
                 [&](const IndexEntry& entry) { return ids.Contains(entry.id); });
  }
  return entries;
}

Status TableFile::AppendRecords(const IdSet& ids, std::vector<StoredRecord>& records) const {
  ASSIGN_OR_RETURN(const Index entries, Entries(ids));
  for (const IndexEntry& entry : entries) {
    records.push_back({entry.id, shape_.number, entry.offset, entry.size});
  }
  SortByPosition(std::span(records).last(entries.size()));
  return {};
}

uint64_t TableFile::RecordBytes(const IdSet& ids) const {
  const Result<Index> entries = Entries(ids);
  if (!entries.ok()) {
    return ids.size() * shape_.record_bytes / (shape_.fences.size() * kEntriesPerIndexPage);
  }
  uint64_t bytes = 0;
  for (const IndexEntry& entry : *entries) bytes += entry.size;
  return bytes;
}

}  // namespace hotrapfs::tiering
