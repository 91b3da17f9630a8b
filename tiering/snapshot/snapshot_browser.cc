#include "tiering/snapshot/snapshot_browser.h"

#include <algorithm>

#include "base/text.h"

namespace hotrapfs::tiering {
namespace {

Status SnapshotIsGone() { return Error(ESTALE, "the snapshot has been deleted"); }

// The first copy, unless only the second is sound.
std::string ChooseCopy(const Disk& slow, const Manifest::File& file, bool verify) {
  for (const std::string_view directory : kSafepointDirectories) {
    std::string path = PathIn(directory, file.name);
    const Result<uint64_t> size = slow.FileSize(path);
    if (!size.ok() || *size != file.size_bytes) continue;
    if (!verify) return path;
    const Result<uint64_t> checksum = slow.Checksum(path, file.size_bytes);
    if (checksum.ok() && *checksum == file.checksum) return path;
  }
  return PathIn(kSafepointDirectories[0], file.name);
}

}  // namespace

template <typename Read>
auto SnapshotBrowser::ReadFrom(const SnapshotRef& snapshot, Read read)
    -> std::invoke_result_t<Read, const SnapshotDatabase&, bool> {
  using Outcome = std::invoke_result_t<Read, const SnapshotDatabase&, bool>;
  if (const auto database = FindOpen(*snapshot)) {
    if (Outcome cached = read(*database, /*cached_only=*/true); cached.ok()) return cached;
  }
  return readers_.Run([this, snapshot, read]() -> Outcome {
    const auto attempt = [&](bool verify) -> Outcome {
      ASSIGN_OR_RETURN(const auto database, Open(snapshot, verify));
      return read(*database, /*cached_only=*/false);
    };
    Outcome outcome = attempt(/*verify=*/false);
    if (!outcome.ok()) outcome = attempt(/*verify=*/true);
    if (outcome.ok()) return outcome;
    if (!Exists(*snapshot)) return SnapshotIsGone();
    return outcome.status().In("the snapshot " + Quoted(snapshot->info.name));
  });
}

class SnapshotBrowser::Reader final : public SnapshotRows {
 public:
  Reader(SnapshotBrowser& browser, SnapshotRef snapshot)
      : browser_(browser), snapshot_(std::move(snapshot)) {}

  Result<bool> Get(std::string_view key, std::string* value) override {
    if (!browser_.Exists(*snapshot_)) return SnapshotIsGone();
    if (!key.empty() && key == snapshot_->summary_key) {
      *value = snapshot_->summary_value;
      return true;
    }
    const auto get = [wanted = std::string(key)](const SnapshotDatabase& rows, bool cached_only) {
      return rows.Get(wanted, cached_only);
    };
    ASSIGN_OR_RETURN(std::optional<std::string> found, browser_.ReadFrom(snapshot_, get));
    if (!found) return false;
    *value = *std::move(found);
    return true;
  }

  // In batches, since the thread that reads the disk may outlast the caller.
  Status Scan(std::string_view first, std::string_view limit, Visitor visit) override {
    constexpr size_t kBatchRows = 128;
    for (std::string from(first);;) {
      if (!browser_.Exists(*snapshot_)) return SnapshotIsGone();
      const auto scan = [from, to = std::string(limit)](const SnapshotDatabase& rows,
                                                        bool cached_only) {
        return rows.Scan(from, to, kBatchRows, cached_only);
      };
      ASSIGN_OR_RETURN(const SnapshotDatabase::Rows batch, browser_.ReadFrom(snapshot_, scan));
      for (const auto& [key, value] : batch) {
        if (!visit(key, value)) return {};
      }
      if (batch.size() < kBatchRows) return {};
      from = batch.back().first + '\0';
    }
  }

 private:
  SnapshotBrowser& browser_;
  const SnapshotRef snapshot_;
};

Result<std::shared_ptr<SnapshotRows>> SnapshotBrowser::Rows(uint32_t slot) {
  SnapshotRef snapshot = keeper_.set()->InSlot(slot);
  if (!snapshot) return SnapshotIsGone();
  if (snapshot->info.damaged) return Error(EBADMSG, "the snapshot's manifest is damaged");
  return std::make_shared<Reader>(*this, std::move(snapshot));
}

void SnapshotBrowser::CloseDeleted() {
  std::list<Opened> closing;  // goes after the lock
  const MutexLock lock(mutex_);
  for (auto next = open_.begin(); next != open_.end();) {
    const auto opened = next++;
    if (!Exists(*opened->snapshot)) closing.splice(closing.end(), open_, opened);
  }
}

bool SnapshotBrowser::Exists(const Snapshot& snapshot) const {
  return keeper_.set()->InSlot(snapshot.info.slot).get() == &snapshot;
}

std::shared_ptr<const SnapshotDatabase> SnapshotBrowser::FindOpen(const Snapshot& snapshot) {
  const MutexLock lock(mutex_);
  const auto found = std::find_if(open_.begin(), open_.end(),
                                  [&](const Opened& one) { return &*one.snapshot == &snapshot; });
  if (found == open_.end()) return nullptr;
  open_.splice(open_.begin(), open_, found);
  return found->database;
}

Result<std::shared_ptr<const SnapshotDatabase>> SnapshotBrowser::Open(const SnapshotRef& snapshot,
                                                                      bool verify) {
  std::shared_ptr<const SnapshotDatabase> database = FindOpen(*snapshot);
  if (database && !verify) return database;
  const MutexLock opening(open_mutex_);
  // Damage to both copies must not make each read verify all the tables.
  database = FindOpen(*snapshot);
  if (database && (!verify || database == last_verified_.lock())) return database;
  if (!Exists(*snapshot)) return SnapshotIsGone();

  std::vector<SnapshotDatabase::Table> tables;
  for (const Manifest::File& file : snapshot->tables) {
    tables.push_back({file, ChooseCopy(slow_, file, verify)});
  }
  ASSIGN_OR_RETURN(database, SnapshotDatabase::Open(slow_, tables, cache_));
  if (verify) last_verified_ = database;
  {
    std::list<Opened> closing;  // goes after the lock
    const MutexLock lock(mutex_);
    if (!open_.empty() && open_.front().snapshot == snapshot) open_.pop_front();
    open_.push_front({snapshot, database});
    if (open_.size() > kMostOpen) closing.splice(closing.end(), open_, std::prev(open_.end()));
  }
  CloseDeleted();
  return database;
}

}  // namespace hotrapfs::tiering
