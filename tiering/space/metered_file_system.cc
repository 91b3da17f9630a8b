#include "tiering/space/metered_file_system.h"

#include <absl/container/flat_hash_map.h>
#include <sys/stat.h>

#include <filesystem>
#include <map>

#include "base/mutex.h"
#include "tiering/disk/store_file_system.h"
#include "tiering/format.h"

namespace hotrapfs::tiering {
namespace {

using SpaceUser = SpaceLedger::SpaceUser;

constexpr uint64_t kDiskBlockBytes = 4 * kKiB;
// The log is allocated ahead in steps, as it grows by very small writes.
constexpr uint64_t kLogStepBytes = 256 * kKiB;
// How often a write looks again at a full disk before it fails. A flush or a compaction waits for
// about ten minutes. A log, for which programs wait, has a second, and is tried again later.
constexpr int kFullDiskAttempts = 6000;
constexpr int kFullDiskAttemptsOfLog = 10;

struct FileClass {
  SpaceLedger::Account account;
  SpaceUser user;

  bool in_database() const { return user == SpaceUser::kLog || user == SpaceUser::kRows; }
  bool is_log() const { return account == &SpaceUse::log_bytes; }
};

FileClass Classify(std::string_view name) {
  if (name.starts_with(kFastTableDirectory)) return {&SpaceUse::table_bytes, SpaceUser::kTable};
  if (name.starts_with(kRaltDirectory) || name == kBallastFile) {
    return {&SpaceUse::other_bytes, SpaceUser::kOptional};
  }
  if (name.ends_with(".log")) return {&SpaceUse::log_bytes, SpaceUser::kLog};
  return {&SpaceUse::row_bytes, name.ends_with(".sst") ? SpaceUser::kRows : SpaceUser::kLog};
}

// The space of one file, charged until its last name and its writer are gone.
class FileCharge {
 public:
  FileCharge(SpaceLedger& ledger, SpaceLedger::Account account)
      : ledger_(ledger), account_(account) {}
  FileCharge(const FileCharge&) = delete;
  FileCharge& operator=(const FileCharge&) = delete;
  ~FileCharge() { Set(0); }

  uint64_t bytes() const { return bytes_; }

  bool GrowTo(uint64_t bytes, SpaceUser user) {
    if (!ledger_.Charge(account_, bytes - bytes_, user)) return false;
    bytes_ = bytes;
    return true;
  }
  void Set(uint64_t bytes) {
    ledger_.Update([&](SpaceUse& use) { use.*account_ += bytes - std::exchange(bytes_, bytes); });
  }
  void MoveTo(SpaceLedger::Account account) {
    ledger_.Update([&](SpaceUse& use) {
      use.*std::exchange(account_, account) -= bytes_;
      use.*account += bytes_;
    });
  }

 private:
  SpaceLedger& ledger_;
  SpaceLedger::Account account_;
  uint64_t bytes_ = 0;
};

template <typename Attempt>
rocksdb::IOStatus OutwaitFullDisk(SpaceLedger& ledger, FileClass type, Attempt attempt) {
  const int attempts = type.is_log() ? kFullDiskAttemptsOfLog : kFullDiskAttempts;
  rocksdb::IOStatus status = attempt();
  for (int tries = 0; status.IsNoSpace() && tries < attempts; ++tries) {
    if (!ledger.AwaitDiskSpace()) break;
    status = attempt();
  }
  return status;
}

class MeteredFile final : public AppendOnlyFile {
 public:
  MeteredFile(std::unique_ptr<rocksdb::FSWritableFile> file, FileClass type,
              std::shared_ptr<FileCharge> charge, Traffic& traffic, SpaceLedger& ledger)
      : AppendOnlyFile(std::move(file)),
        class_(type),
        charge_(std::move(charge)),
        traffic_(traffic),
        ledger_(ledger) {}

  rocksdb::IOStatus Allocate(uint64_t offset, uint64_t size, const rocksdb::IOOptions& options,
                             rocksdb::IODebugContext* debug) override {
    rocksdb::IOStatus status = Cover(offset + size);
    return status.ok() ? target()->Allocate(offset, size, options, debug) : status;
  }

  rocksdb::IOStatus Truncate(uint64_t size, const rocksdb::IOOptions& options,
                             rocksdb::IODebugContext* debug) override {
    rocksdb::IOStatus status = target()->Truncate(size, options, debug);
    if (!status.ok()) return status;
    size_ = size;
    charge_->Set(RoundUp(size, kDiskBlockBytes));
    return status;
  }

  rocksdb::IOStatus Close(const rocksdb::IOOptions& options,
                          rocksdb::IODebugContext* debug) override {
    if (class_.account == &SpaceUse::table_bytes) {
      target()->InvalidateCache(0, 0).PermitUncheckedError();  // tables are read directly
    }
    rocksdb::IOStatus status = target()->Close(options, debug);
    charge_.reset();
    return status;
  }

 private:
  rocksdb::IOStatus Write(rocksdb::Slice data) override {
    rocksdb::IOStatus status = Cover(size_ + data.size());
    if (status.ok()) status = target()->Append(data, {}, nullptr);
    // On btrfs even a write to allocated blocks may need new ones.
    if (status.IsNoSpace() && class_.in_database()) ledger_.AwaitDiskSpace();
    if (!status.ok()) return status;
    traffic_.NoteWrite(data.size());
    size_ += data.size();
    if (class_.account == &SpaceUse::table_bytes && size_ - sent_ >= kMiB) {
      // The disk works on this much while the next objects are being prepared.
      const uint64_t from = std::exchange(sent_, RoundDown(size_, kDiskBlockBytes));
      status = target()->RangeSync(from, sent_ - from, {}, nullptr);
    }
    return status;
  }

  rocksdb::IOStatus Cover(uint64_t size) {
    const uint64_t from = charge_->bytes();
    if (size <= from) return rocksdb::IOStatus::OK();
    const uint64_t to = RoundUp(size, class_.is_log() ? kLogStepBytes : kDiskBlockBytes);
    if (!charge_->GrowTo(to, class_.user))
      return rocksdb::IOStatus::NoSpace("fast_size is used up");
    if (!class_.in_database()) return rocksdb::IOStatus::OK();
    const rocksdb::IOStatus status = OutwaitFullDisk(
        ledger_, class_, [&] { return target()->Allocate(from, to - from, {}, nullptr); });
    return status.IsNoSpace() ? status : rocksdb::IOStatus::OK();  // not every filesystem can
  }

  const FileClass class_;
  std::shared_ptr<FileCharge> charge_;
  Traffic& traffic_;
  SpaceLedger& ledger_;
  uint64_t size_ = 0;
  uint64_t sent_ = 0;
};

class MeteredFileSystem final : public StoreFileSystem {
 public:
  MeteredFileSystem(const std::shared_ptr<rocksdb::FileSystem>& base, std::string root,
                    Traffic& traffic, SpaceLedger& ledger)
      : StoreFileSystem(base, traffic), root_(std::move(root)), ledger_(ledger) {
    ChargeExistingFiles();
  }

  rocksdb::IOStatus NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                                    std::unique_ptr<rocksdb::FSWritableFile>* file,
                                    rocksdb::IODebugContext* debug) override {
    const FileClass type = Classify(NameOf(path));
    const auto create = [&] {
      return StoreFileSystem::NewWritableFile(path, options, file, debug);
    };
    rocksdb::IOStatus status =
        type.in_database() ? OutwaitFullDisk(ledger_, type, create) : create();
    if (!status.ok()) return status;
    auto charge = std::make_shared<FileCharge>(ledger_, type.account);
    const MutexLock lock(mutex_);
    charges_[NameOf(path)] = charge;
    *file = std::make_unique<MeteredFile>(std::move(*file), type, charge, traffic(), ledger_);
    return status;
  }

  rocksdb::IOStatus DeleteFile(const std::string& path, const rocksdb::IOOptions& options,
                               rocksdb::IODebugContext* debug) override {
    rocksdb::IOStatus status = target()->DeleteFile(path, options, debug);
    const MutexLock lock(mutex_);
    const std::filesystem::path name = NameOf(path);
    if (!status.ok() && !status.IsPathNotFound()) return status;
    charges_.erase(name.native());
    // A table that only a safepoint's link keeps is no longer metadata.
    const auto link = charges_.find((kExportDirectory / name.filename()).native());
    if (link != charges_.end() && name.parent_path() == kDatabaseDirectory) {
      link->second->MoveTo(&SpaceUse::other_bytes);
    }
    return status;
  }

  rocksdb::IOStatus RenameFile(const std::string& from, const std::string& to,
                               const rocksdb::IOOptions& options,
                               rocksdb::IODebugContext* debug) override {
    rocksdb::IOStatus status = target()->RenameFile(from, to, options, debug);
    const MutexLock lock(mutex_);
    if (auto moved = status.ok() ? charges_.extract(NameOf(from)) : Charges::node_type()) {
      charges_[NameOf(to)] = std::move(moved.mapped());
    }
    return status;
  }

  rocksdb::IOStatus LinkFile(const std::string& from, const std::string& to,
                             const rocksdb::IOOptions& options,
                             rocksdb::IODebugContext* debug) override {
    rocksdb::IOStatus status = target()->LinkFile(from, to, options, debug);
    const MutexLock lock(mutex_);
    if (const auto found = charges_.find(NameOf(from)); status.ok() && found != charges_.end()) {
      const std::shared_ptr<FileCharge> charge = found->second;
      charge->MoveTo(Classify(NameOf(to)).account);
      charges_[NameOf(to)] = charge;
    }
    return status;
  }

 private:
  using Charges = absl::flat_hash_map<std::string, std::shared_ptr<FileCharge>>;

  // RocksDB doubles some slashes.
  std::string NameOf(const std::string& path) const {
    return std::filesystem::path(path.substr(root_.size() + 1)).lexically_normal();
  }

  void ChargeExistingFiles() {
    namespace fs = std::filesystem;
    const MutexLock lock(mutex_);
    std::map<ino_t, std::shared_ptr<FileCharge>> by_inode;
    std::error_code error;
    for (fs::recursive_directory_iterator
             entry(root_, fs::directory_options::skip_permission_denied, error),
         end;
         !error && entry != end; entry.increment(error)) {
      struct stat file {};
      if (lstat(entry->path().c_str(), &file) != 0 || !S_ISREG(file.st_mode)) continue;
      const std::string name = NameOf(entry->path());
      const SpaceLedger::Account account = Classify(name).account;
      std::shared_ptr<FileCharge>& charge = by_inode[file.st_ino];
      if (!charge) {
        charge = std::make_shared<FileCharge>(ledger_, account);
        charge->Set(
            std::max<uint64_t>(file.st_blocks * 512, RoundUp(file.st_size, kDiskBlockBytes)));
      } else if (account == &SpaceUse::table_bytes) {
        charge->MoveTo(account);
      }
      charges_[name] = charge;
    }
  }

  const std::string root_;
  SpaceLedger& ledger_;
  Mutex mutex_;
  Charges charges_ GUARDED_BY(mutex_);  // by name
};

}  // namespace

std::shared_ptr<rocksdb::FileSystem> NewMeteredFileSystem(
    const std::shared_ptr<rocksdb::FileSystem>& base, const std::string& root, Traffic& traffic,
    SpaceLedger& ledger) {
  return std::make_shared<MeteredFileSystem>(base, root, traffic, ledger);
}

}  // namespace hotrapfs::tiering
