#include "tiering/disk/directories.h"

#include <fcntl.h>
#include <rocksdb/file_system.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <algorithm>
#include <filesystem>
#include <random>

#include "base/text.h"
#include "tiering/disk/store_file_system.h"

namespace hotrapfs::tiering {
namespace {

Result<std::string> ResolveDirectory(std::string_view role, const std::string& path) {
  std::error_code error;
  std::string resolved = std::filesystem::canonical(path, error);
  if (error == std::errc::no_such_file_or_directory) {
    return Error(ENOENT, "the {} directory {} does not exist; is its disk mounted?", role,
                 Quoted(path));
  }
  if (!error && !std::filesystem::is_directory(resolved, error)) {
    error = std::make_error_code(std::errc::not_a_directory);
  }
  if (error)
    return Status(error.value()).In(fmt::format("the {} directory {}", role, Quoted(path)));
  return resolved;
}

std::string NewStoreId() {
  std::random_device random;
  return fmt::format("{:08x}{:08x}{:08x}{:08x}", random(), random(), random(), random());
}

// Labels are read and written before the engine's own file systems exist.
std::shared_ptr<rocksdb::FileSystem> LabelFileSystem(const Options& options) {
  static Traffic uncounted(Clock::System());
  return std::make_shared<StoreFileSystem>(options.file_system, uncounted);
}

}  // namespace

Directories::Side::Side(std::string_view role_name, const std::string& root, const Options& options)
    : role(role_name), disk(root, LabelFileSystem(options)) {}

std::string Directories::Side::Name() const {
  return fmt::format("the {} directory {}", role, Quoted(disk.root()));
}

Status Directories::Side::Lock(Duration wait, const Clock& clock) {
  lock = UniqueFd(open(disk.root().c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!lock.valid()) return ErrnoError(Name());
  const auto deadline = clock.Now() + wait;
  while (flock(lock.get(), LOCK_EX | LOCK_NB) != 0) {
    if (errno != EWOULDBLOCK) return ErrnoError("cannot lock " + Name());
    if (clock.Now() >= deadline) {
      return Error(EBUSY, "{} is in use: the store is already mounted, or another command has it",
                   Name());
    }
    clock.Pause(std::chrono::milliseconds(20));
  }
  return {};
}

Status Directories::Side::Inspect() {
  ASSIGN_OR_RETURN(const std::vector<std::string> names, disk.List(""));
  static_cast<LabelFiles&>(*this) = LabelFiles::Read(disk);
  if (label.ok() || label.code() == ENOTSUP || label.code() == EBADMSG) return {};
  const auto has = [&](std::string_view name) {
    return std::binary_search(names.begin(), names.end(), name);
  };
  if (label.code() != ENOENT && label.code() != EINVAL) return label.status();
  if ((has(kDatabaseDirectory) && has(kFastTableDirectory)) ||
      (has(kSlowTableDirectory) && has(kSafepointDirectories[0]))) {
    label = Error(EBADMSG, "the label is missing or damaged");
    return {};
  }
  for (const std::string& name : names) {
    if (name != "lost+found" && name != fmt::format("{}{}", kLabelFiles[0], kTemporarySuffix))
      stranger = name;
  }
  return {};
}

Status Directories::Side::Write(Label wanted) {
  wanted.format = kFormatVersion;
  wanted.serial = label.ok() ? label->serial : 0;
  if (complete && *label == wanted) return {};
  ++wanted.serial;
  if (label.code() == ENOENT) fchmod(lock.get(), 0700);  // not every filesystem has modes
  RETURN_IF_ERROR(WriteLabelFiles(disk, wanted).In("cannot write to " + Name()));
  static_cast<LabelFiles&>(*this) = {.label = wanted, .complete = true};
  return {};
}

Directories::Directories(const Options& options, const std::string& fast, const std::string& slow)
    : fast_("fast", fast, options), slow_("slow", slow, options) {}

Result<std::unique_ptr<Directories>> Directories::Lock(const Options& options) {
  const bool salvage = options.mode == OpenMode::kSalvage;
  const auto resolve = [&](std::string_view role, const std::string& path) -> Result<std::string> {
    Result<std::string> resolved = ResolveDirectory(role, path);
    return resolved.ok() || !salvage ? resolved : fmt::format("{}/{}", kAbsent, role);
  };
  ASSIGN_OR_RETURN(const std::string fast, resolve("fast", options.fast_directory));
  ASSIGN_OR_RETURN(const std::string slow, resolve("slow", options.slow_directory));
  if ((fast + "/").starts_with(slow + "/") || (slow + "/").starts_with(fast + "/")) {
    return Error(EINVAL,
                 "the fast and the slow directory must be separate, and neither inside the other");
  }
  std::unique_ptr<Directories> directories(new Directories(options, fast, slow));
  for (Side* side : {&directories->fast_, &directories->slow_}) {
    if (side->disk.root().starts_with(kAbsent)) continue;
    Status status = side->Lock(options.lock_wait, *options.clock);
    if (status.ok()) status = side->Inspect().In(side->Name());
    if (!salvage || status.code() != EIO) RETURN_IF_ERROR(status);
    if (!status.ok()) side->label = Status(ENOENT);
  }
  return directories;
}

Status Directories::RefuseForeign(bool accept_damage) const {
  for (const Side* side : {&fast_, &slow_}) {
    if (side->stranger || side->label.code() == EINVAL) {
      return Error(EINVAL, "{} is not empty and is not a hotrapfs store (it holds {})",
                   side->Name(), Quoted(side->stranger.value_or(std::string(kLabelFiles[0]))));
    }
    if (side->label.code() == ENOTSUP) {
      return Error(ENOTSUP, "{}: {}; use a newer hotrapfs", side->Name(),
                   side->label.status().message());
    }
    if (!side->newer_format.ok() && !accept_damage) {
      return Error(ENOTSUP,
                   "{}: {}; use a newer hotrapfs or, if the label is only damaged, `hotrapfs check "
                   "--repair`",
                   side->Name(), side->newer_format.message());
    }
    if (side->damaged() && !accept_damage) {
      return Error(EBADMSG, "the label of {} is damaged; `hotrapfs check --repair` can rewrite it",
                   side->Name());
    }
  }
  if ((fast_.label.ok() && fast_.label->role != Label::Role::kFast) ||
      (slow_.label.ok() && slow_.label->role != Label::Role::kSlow)) {
    return Error(EINVAL, "the directories are swapped: give the fast one first, then the slow one");
  }
  if (fast_.label.ok() && slow_.label.ok() && fast_.label->store_id != slow_.label->store_id) {
    return Error(EINVAL, "{} and {} belong to different stores ({} and {})", fast_.Name(),
                 slow_.Name(), Escaped(fast_.label->store_id), Escaped(slow_.label->store_id));
  }
  return {};
}

Result<Label> Directories::Identify(OpenMode mode) const {
  if (mode == OpenMode::kSalvage) return IdentifyForSalvage();
  RETURN_IF_ERROR(
      RefuseForeign(mode == OpenMode::kRepair && (fast_.label.ok() || slow_.label.ok())));
  const bool unfinished = fast_.label.ok() && fast_.label->state == Label::State::kCreating;
  if (unfinished || (fast_.empty() && slow_.empty())) {
    if (mode != OpenMode::kCreateIfEmpty) {
      return Error(
          ENOENT,
          "there is no store in {} and {}; are their disks mounted? `hotrapfs mount` creates one",
          fast_.Name(), slow_.Name());
    }
    if (unfinished) return *fast_.label;
    return Label{.store_id = NewStoreId(), .state = Label::State::kCreating};
  }
  if (slow_.empty()) {
    return Error(ENOENT,
                 "{} is empty, but the fast one holds a store; is the slow disk mounted? If it is "
                 "lost, `hotrapfs export` or `-o degraded` gives what the fast one has",
                 slow_.Name());
  }
  if (fast_.empty()) {
    return Error(ENOENT,
                 "{} is empty, but the slow one holds a store; mount the fast disk or, if it is "
                 "lost, run `hotrapfs recover`",
                 fast_.Name());
  }
  if (fast_.damaged())
    return Label{.store_id = slow_.label->store_id,
                 .epoch = slow_.label->epoch,
                 .format = slow_.label->format};
  if (fast_.label->state == Label::State::kRecovering) {
    return Error(EINVAL, "the recovery of {} was interrupted; run `hotrapfs recover` again",
                 fast_.Name());
  }
  if (mode == OpenMode::kRepair) return *fast_.label;
  if (fast_.label->state == Label::State::kRepairing) {
    return Error(EBADMSG, "the repair of {} is not finished; run `hotrapfs check --repair`",
                 fast_.Name());
  }
  if (!epochs_differ()) return *fast_.label;
  if (fast_.label->epoch > slow_.label->epoch) {
    return Error(ESTALE,
                 "{} is older than {}: the store was recovered after that copy was made; `hotrapfs "
                 "check --repair` saves what the two have",
                 slow_.Name(), fast_.Name());
  }
  return Error(ESTALE,
               "{} is older than {}: the store has been recovered into another directory. Use that "
               "one; `hotrapfs export` still gets the files out of this one. If the recovery was "
               "only a trial, `hotrapfs check --repair` takes the store back",
               fast_.Name(), slow_.Name());
}

Result<Label> Directories::IdentifyForSalvage() const {
  RETURN_IF_ERROR(RefuseForeign(/*accept_damage=*/true));
  if (!has_fast() && !has_slow())
    return Error(ENOENT, "neither directory holds a store; are their disks mounted?");
  if (has_fast() && fast_.label.ok()) return *fast_.label;
  if (!slow_.label.ok()) return Label();
  return Label{.store_id = slow_.label->store_id,
               .epoch = slow_.label->epoch,
               .format = slow_.label->format};
}

std::vector<std::string> Directories::DescribeDamage() const {
  std::vector<std::string> lines;
  for (const Side* side : {&fast_, &slow_}) {
    if (side->damaged() || side->copy_damaged)
      lines.push_back(fmt::format("the label of {} is damaged", side->Name()));
  }
  return lines;
}

Result<Label> Directories::IdentifyForRecovery() const {
  const bool resumable = fast_.label.ok() && fast_.label->state == Label::State::kRecovering;
  if (!fast_.damaged()) RETURN_IF_ERROR(RefuseForeign(true));
  if (!fast_.empty() && !resumable) {
    return Error(
        EEXIST,
        "{} already holds a store, which recover will not overwrite; give it an empty directory",
        fast_.Name());
  }
  if (slow_.empty()) return Error(ENOENT, "{} is empty; is its disk mounted?", slow_.Name());
  Label label{.epoch = 0, .state = Label::State::kRecovering};
  if (slow_.label.ok()) {
    label.store_id = slow_.label->store_id;
    label.epoch = slow_.label->epoch;
  }
  return label;
}

Status Directories::Begin(const Label& label) {
  RETURN_IF_ERROR(fast_.Write(label));
  for (const std::string_view name :
       {kDatabaseDirectory, kFastTableDirectory, kRaltDirectory, kExportDirectory}) {
    RETURN_IF_ERROR(fast().RemoveDirectory(name));
  }
  RETURN_IF_ERROR(fast().Remove(kSyncedFile));
  return fast().MakeDirectory(kDatabaseDirectory);
}

Status Directories::FenceOthers(const Label& label) {
  return slow_.Write({Label::Role::kSlow, label.store_id, label.epoch});
}

Status Directories::WriteLabels(const Label& label) {
  // A program of format 1 may have used the store since an attempt to migrate left this.
  if (fast_.label.ok() && fast_.label->format == 1) RETURN_IF_ERROR(fast().Remove(kSyncedFile));
  RETURN_IF_ERROR(FenceOthers(label));
  // Copying a store with git or an archiver may lose its empty directories.
  for (const std::string_view name : {kSlowTableDirectory, kSafepointDirectories[0]}) {
    RETURN_IF_ERROR(slow().MakeDirectory(name));
  }
  RETURN_IF_ERROR(fast().MakeDirectory(kFastTableDirectory));
  return fast_.Write(label);
}

}  // namespace hotrapfs::tiering
