#include "tiering/database/sync_witness.h"

#include <algorithm>
#include <filesystem>
#include <utility>

#include "tiering/disk/rocks_status.h"
#include "tiering/disk/running_checksum.h"
#include "tiering/disk/store_file_system.h"

namespace hotrapfs::tiering {
namespace {

bool IsManifest(std::string_view name) { return name.starts_with("MANIFEST-"); }

Result<SyncedFiles> ReadNote(const Disk& fast) {
  ASSIGN_OR_RETURN(const std::string bytes, fast.ReadWhole(kSyncedFile));
  Result<SyncedFiles> first = DecodeSyncedFiles(bytes);
  Result<SyncedFiles> second =
      DecodeSyncedFiles(std::string_view(bytes).substr(std::min(bytes.size(), kSyncedSlotBytes)));
  return !first.ok() || (second.ok() && second->serial > first->serial) ? second : first;
}

// Whether the MANIFEST has gone on since the note was written. RocksDB may then have deleted files
// that the note lists.
Result<bool> IsOutdated(const Disk& fast, const SyncedFiles& note) {
  std::pair<uint64_t, uint64_t> noted;
  for (const auto& [name, file] : note.files) {
    if (IsManifest(name)) noted = std::max(noted, {FileNumber(name), file.size_bytes});
  }
  ASSIGN_OR_RETURN(const std::vector<std::string> names, fast.List(kDatabaseDirectory));
  for (const std::string& name : names) {
    if (!IsManifest(name)) continue;
    ASSIGN_OR_RETURN(const uint64_t size, fast.FileSize(PathIn(kDatabaseDirectory, name)));
    if (std::pair(FileNumber(name), size) > noted) return true;
  }
  return false;
}

}  // namespace

class SyncWitness::WitnessedFile final : public AppendOnlyFile {
 public:
  WitnessedFile(std::unique_ptr<rocksdb::FSWritableFile> file, std::string name,
                SyncWitness& witness)
      : AppendOnlyFile(std::move(file)), name_(std::move(name)), witness_(witness) {}

  rocksdb::IOStatus Sync(const rocksdb::IOOptions& options,
                         rocksdb::IODebugContext* debug) override {
    MutexLock lock(mutex_);
    const SyncedFiles::File covered{size_, checksum_.value()};
    const bool named = std::exchange(name_is_durable_, true);
    RunningChecksum covered_checksum;
    covered_checksum.CopyFrom(checksum_);
    lock.Unlock();
    rocksdb::IOStatus status = target()->Sync(options, debug);
    // The note must not list a file whose name a power cut could take.
    const bool durable =
        status.ok() && (named || witness_.fast_.SyncEntry(PathIn(kDatabaseDirectory, name_)).ok());
    lock.Lock();
    failed_ |= !durable;
    if (failed_) return status;
    synced_size_ = covered.size_bytes;
    synced_checksum_.CopyFrom(covered_checksum);
    witness_.NoteSynced(name_, covered);
    return status;
  }

  // After a failure a log is cut back to what was synced, and goes on from there.
  rocksdb::IOStatus Truncate(uint64_t size, const rocksdb::IOOptions& options,
                             rocksdb::IODebugContext* debug) override {
    rocksdb::IOStatus status = target()->Truncate(size, options, debug);
    const MutexLock lock(mutex_);
    failed_ = !status.ok() || size != synced_size_;
    size_ = synced_size_;
    checksum_.CopyFrom(synced_checksum_);
    name_is_durable_ = false;
    return status;
  }

 private:
  rocksdb::IOStatus Write(rocksdb::Slice data) override {
    rocksdb::IOStatus status = target()->Append(data, {}, nullptr);
    const MutexLock lock(mutex_);
    failed_ |= !status.ok();
    size_ += data.size();
    checksum_.Add(data.ToStringView());
    return status;
  }

  const std::string name_;
  SyncWitness& witness_;
  Mutex mutex_;
  uint64_t size_ GUARDED_BY(mutex_) = 0;
  RunningChecksum checksum_ GUARDED_BY(mutex_);
  uint64_t synced_size_ GUARDED_BY(mutex_) = 0;
  RunningChecksum synced_checksum_ GUARDED_BY(mutex_);
  bool name_is_durable_ GUARDED_BY(mutex_) = false;
  bool failed_ GUARDED_BY(mutex_) = false;  // so nobody knows what follows the last sync
};

Result<std::vector<SyncWitness::Shortfall>> SyncWitness::Verify(const Disk& fast) {
  ASSIGN_OR_RETURN(const SyncedFiles note, ReadNote(fast));
  ASSIGN_OR_RETURN(const bool outdated, IsOutdated(fast, note));
  std::vector<Shortfall> shortfalls;
  for (const auto& [name, file] : note.files) {
    const std::string path = PathIn(kDatabaseDirectory, name);
    const Result<uint64_t> size = fast.FileSize(path);
    if (size.code() != ENOENT) RETURN_IF_ERROR(size.status());
    if (!size.ok() || *size < file.size_bytes) {
      if (size.ok() || !outdated) shortfalls.push_back({name, true});
    } else if (const auto sum = fast.Checksum(path, file.size_bytes);
               !sum.ok() || *sum != file.checksum) {
      shortfalls.push_back({name, false});
    }
  }
  return shortfalls;
}

SyncWitness::SyncWitness(const std::shared_ptr<rocksdb::FileSystem>& base,
                         const std::string& fast_root)
    : FileSystemWrapper(base), fast_(fast_root, base) {}

Status SyncWitness::Start() {
  const MutexLock lock(mutex_);
  if (Result<SyncedFiles> note = ReadNote(fast_); note.ok()) synced_ = *std::move(note);
  ASSIGN_OR_RETURN(const std::vector<std::string> names, fast_.List(kDatabaseDirectory));
  std::erase_if(synced_.files, [&](const auto& file) {
    return !std::binary_search(names.begin(), names.end(), file.first);
  });

  // Both slots are written out now, so that later writes need no new blocks.
  std::string slot = EncodeSyncedFiles(synced_);
  slot.resize(kSyncedSlotBytes);
  const std::string temporary = fmt::format("{}{}", kSyncedFile, kTemporarySuffix);
  std::unique_ptr<rocksdb::FSWritableFile> file;
  RETURN_IF_ERROR(FromRocks(target()->NewWritableFile(fast_.Path(temporary), {}, &file, nullptr)));
  std::error_code not_every_filesystem_has_modes;
  using std::filesystem::perms;
  std::filesystem::permissions(fast_.Path(temporary), perms::owner_read | perms::owner_write,
                               not_every_filesystem_has_modes);
  RETURN_IF_ERROR(FromRocks(file->Append(slot + slot, {}, nullptr)));
  RETURN_IF_ERROR(FromRocks(file->Sync({}, nullptr)));
  RETURN_IF_ERROR(fast_.Rename(temporary, kSyncedFile));
  note_ = std::move(file);
  durable_serial_ = synced_.serial;
  return {};
}

void SyncWitness::Persist() {
  MutexLock lock(mutex_);
  if (!note_ || std::exchange(durable_serial_, synced_.serial) == synced_.serial) return;
  const std::shared_ptr<rocksdb::FSWritableFile> note = note_;
  lock.Unlock();
  note->Sync({}, nullptr).PermitUncheckedError();  // a note that lags is still true
}

rocksdb::IOStatus SyncWitness::NewWritableFile(const std::string& path,
                                               const rocksdb::FileOptions& options,
                                               std::unique_ptr<rocksdb::FSWritableFile>* file,
                                               rocksdb::IODebugContext* debug) {
  std::string name = WitnessedName(path);
  // RocksDB writes over a MANIFEST that a crash left before it came into use.
  if (const Status status = Forget(name); !status.ok())
    return rocksdb::IOStatus::IOError(status.message());
  rocksdb::IOStatus status = target()->NewWritableFile(path, options, file, debug);
  if (status.ok() && !name.empty())
    *file = std::make_unique<WitnessedFile>(std::move(*file), std::move(name), *this);
  return status;
}

rocksdb::IOStatus SyncWitness::DeleteFile(const std::string& path,
                                          const rocksdb::IOOptions& options,
                                          rocksdb::IODebugContext* debug) {
  if (const Status status = Forget(WitnessedName(path)); !status.ok())
    return rocksdb::IOStatus::IOError(status.message());
  return target()->DeleteFile(path, options, debug);
}

std::string SyncWitness::WitnessedName(const std::string& path) const {
  const std::filesystem::path file = std::filesystem::path(path).lexically_normal();
  const std::string name = file.filename();
  const bool witnessed = file.parent_path() == fast_.Path(kDatabaseDirectory) &&
                         (IsManifest(name) || name.ends_with(".log"));
  return witnessed ? name : "";
}

void SyncWitness::NoteSynced(const std::string& name, SyncedFiles::File synced) {
  // A slot has room for about 150, and there are seldom more than five.
  constexpr size_t kMostFiles = 100;
  const MutexLock lock(mutex_);
  if (!note_ || synced_.files[name].size_bytes > synced.size_bytes) return;
  synced_.files[name] = synced;
  if (synced_.files.size() > kMostFiles) synced_.files.erase(synced_.files.begin());
  std::ignore = WriteSlot();  // a note that lags is still true
}

// Neither slot may list a file that is about to go.
Status SyncWitness::Forget(const std::string& name) {
  if (name.empty()) return {};
  const MutexLock lock(mutex_);
  if (!note_ || synced_.files.erase(name) == 0) return {};
  Status status = WriteSlot();
  status.Update(WriteSlot());
  status.Update(FromRocks(note_->Sync({}, nullptr)));
  if (status.ok()) return {};
  // No note is better than a false one. The next mount starts another.
  RETURN_IF_ERROR(fast_.Remove(kSyncedFile));
  note_ = nullptr;
  return fast_.SyncEntry(kSyncedFile);
}

Status SyncWitness::WriteSlot() {
  const uint64_t offset = ++synced_.serial % 2 * kSyncedSlotBytes;
  return FromRocks(note_->PositionedAppend(EncodeSyncedFiles(synced_), offset, {}, nullptr));
}

}  // namespace hotrapfs::tiering
