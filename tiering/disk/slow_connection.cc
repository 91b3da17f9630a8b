#include "tiering/disk/slow_connection.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <utility>
#include <vector>

#include "base/log.h"

namespace hotrapfs::tiering {
namespace {

// How often a disk that is away is looked for, if nobody needs it sooner.
constexpr std::chrono::seconds kProbeInterval(1);

}  // namespace

// A file that can be closed at any time, and opens again for its next read.
class SlowConnection::ReopeningFile final : public rocksdb::FSRandomAccessFile {
 public:
  struct Opened {
    std::shared_ptr<rocksdb::FSRandomAccessFile> file;  // null while it is closed
    uint64_t returns = 0;                               // of the disk, before it was opened
  };

  ReopeningFile(SlowConnection& connection, std::string path, FileOptions options)
      : connection_(connection), path_(std::move(path)), options_(options) {
    const MutexLock lock(connection_.files_mutex_);
    connection_.files_.insert(this);
  }
  ~ReopeningFile() override {
    const MutexLock lock(connection_.files_mutex_);
    connection_.files_.erase(this);
  }

  IOStatus Open(Opened& opened) const {
    std::unique_ptr<rocksdb::FSRandomAccessFile> file;
    IOStatus status = connection_.IfPresent([&] {
      opened.returns = connection_.returns_;
      return connection_.target()->NewRandomAccessFile(path_, options_, &file, nullptr);
    });
    if (!status.ok()) return status;
    if (!options_.use_direct_reads) file->Hint(kRandom);
    opened.file = std::move(file);
    Exchange(opened);
    if (connection_.away_) Exchange({});  // CloseFiles has come and gone meanwhile
    return status;
  }

  Opened Exchange(Opened opened) const {
    const MutexLock lock(mutex_);
    return std::exchange(opened_, std::move(opened));
  }

  IOStatus Read(uint64_t offset, size_t size, IOOptions options, rocksdb::Slice* result,
                char* scratch, Debug debug) const override {
    for (bool repeated = false;; repeated = true) {
      Opened opened = Current();
      if (!opened.file || opened.returns != connection_.returns_) {
        if (IOStatus status = Open(opened); !status.ok()) return status;
      }
      IOStatus status = opened.file->Read(offset, size, options, result, scratch, debug);
      connection_.read_failed_.store(!status.ok(), std::memory_order_relaxed);
      if (status.ok() || repeated) return status;
      // A bad sector can take many seconds, so only a descriptor of an earlier mount is excused.
      if (!connection_.Check().ok() || opened.returns == connection_.returns_) return status;
    }
  }

  bool use_direct_io() const override { return options_.use_direct_reads; }

 private:
  Opened Current() const {
    const MutexLock lock(mutex_);
    return opened_;
  }

  SlowConnection& connection_;
  const std::string path_;
  const rocksdb::FileOptions options_;
  mutable Mutex mutex_;
  mutable Opened opened_ GUARDED_BY(mutex_);
};

void SlowConnection::Start(Hooks hooks) {
  const MutexLock lock(mutex_);
  hooks_ = std::move(hooks);
  identity_ = RootIdentity();
  prober_.Start("slow-probe", [this]() -> Worker::Delay {
    return Confirm(/*suspect=*/false).ok() ? Worker::kUntilWoken : Worker::Delay(kProbeInterval);
  });
}

void SlowConnection::Stop() {
  prober_.Stop();
  const MutexLock lock(mutex_);
  hooks_.reset();
}

rocksdb::IOStatus SlowConnection::NewRandomAccessFile(
    Path path, FileOptions options, std::unique_ptr<rocksdb::FSRandomAccessFile>* file,
    Debug /*debug*/) {
  auto reopening = std::make_unique<ReopeningFile>(*this, path, options);
  ReopeningFile::Opened opened;
  IOStatus status = reopening->Open(opened);
  if (status.ok()) *file = std::move(reopening);
  return status;
}

rocksdb::IOStatus SlowConnection::IfPresent(absl::FunctionRef<IOStatus()> use) {
  Status present = Confirm(/*suspect=*/false);
  if (!present.ok()) return IOStatus::IOError(present.message());
  IOStatus status = use();
  if (status.ok() || status.IsNoSpace()) return status;
  const bool absent = status.IsPathNotFound() || status.IsNotFound();
  present = Confirm(/*suspect=*/!absent);
  return present.ok() ? status : IOStatus::IOError(present.message());
}

Status SlowConnection::Confirm(bool suspect) {
  const MutexLock lock(mutex_);
  if (!hooks_) return absence_;
  const Identity identity = RootIdentity();
  if (!away_) {
    const bool moved = identity != identity_;
    const Status answer = suspect && !moved ? hooks_->probe() : Status();
    if (answer.ok() && !moved) return {};
    away_ = true;
    CloseFiles();
    hooks_->detach();
    if (!answer.ok()) return NoteAway(answer);
  }
  if (const Status attached = hooks_->attach(); !attached.ok()) return NoteAway(attached);
  log::Info("the slow disk is back");
  absence_ = {};
  identity_ = identity;
  ++returns_;
  read_failed_ = false;
  away_ = false;
  return {};
}

Status SlowConnection::NoteAway(const Status& reason) {
  const Status absence = Error(EIO, "the slow disk is away: {}", reason.message());
  if (absence.message() != absence_.message()) log::Error("{}", absence.message());
  absence_ = absence;
  prober_.Wake(kProbeInterval);
  return absence_;
}

void SlowConnection::CloseFiles() {
  std::vector<ReopeningFile::Opened> closing;  // outside the lock, since closing may wait
  const MutexLock lock(files_mutex_);
  closing.reserve(files_.size());
  for (const ReopeningFile* file : files_) closing.push_back(file->Exchange({}));
}

// The kernel answers from memory, also for a network filesystem. A device's number is not used
// again before the lock on the directory has been given up.
SlowConnection::Identity SlowConnection::RootIdentity() const {
  struct statx root {};
  if (statx(AT_FDCWD, root_.c_str(), AT_STATX_DONT_SYNC, STATX_INO, &root) != 0) return {};
  return std::tuple(root.stx_dev_major, root.stx_dev_minor, uint64_t{root.stx_ino});
}

}  // namespace hotrapfs::tiering
