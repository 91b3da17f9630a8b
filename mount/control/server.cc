#include "mount/control/server.h"

#include <fcntl.h>

#include <algorithm>
#include <array>

#include "base/log.h"
#include "base/text.h"
#include "base/unique_fd.h"
#include "mount/control/dirty_pages.h"
#include "mount/control/snapshot_requests.h"
#include "mount/system/mount_table.h"
#include "mount/text/scrub_lines.h"
#include "mount/text/top_lines.h"
#include "objstore/import.h"

namespace hotrapfs::mount {
namespace {

// The others are about the whole store, whichever of its files they are sent to.
bool IsAboutFiles(Operation operation) {
  constexpr std::array kAboutFiles = {
      Operation::kWhereFile, Operation::kWhereTree, Operation::kPin,    Operation::kUnpin,
      Operation::kWarm,      Operation::kEvict,     Operation::kImport, Operation::kCompact};
  return std::find(kAboutFiles.begin(), kAboutFiles.end(), operation) != kAboutFiles.end();
}

// Both lists of `top` then fit a screen.
constexpr size_t kTopRows = 15;

// An import that read what it writes would never end.
Status CheckSourceIsElsewhere(const std::string& source, const MountInfo& info) {
  ASSIGN_OR_RETURN(const MountTable table, ReadMountTable());
  std::vector<std::string> mounts = {info.mountpoint};
  const MountEntry* const ours = MountAt(table, info.mountpoint);
  for (const MountEntry& entry : table) {
    if (ours != nullptr && entry.device == ours->device) mounts.push_back(entry.path);
  }
  for (const std::string& mount : mounts) {
    if (IsWithin(source, mount)) {
      return Error(EINVAL, "{} is on the same mount; use cp -a, which shares the data",
                   Quoted(source));
    }
    if (IsWithin(mount, source)) {
      return Error(EINVAL, "{} contains the mount {}; import its other directories one by one",
                   Quoted(source), Quoted(mount));
    }
  }
  for (const std::string& directory : {info.fast_directory, info.slow_directory}) {
    if (IsWithin(directory, source) || IsWithin(source, directory)) {
      return Error(EINVAL, "{} overlaps the store's directory {}; import only what lies outside it",
                   Quoted(source), Quoted(directory));
    }
  }
  return {};
}

Result<UniqueFd> OpenImportSource(const Request& request, const MountInfo& info) {
  ASSIGN_OR_RETURN(const std::string source, ResolvePath(request.source));
  RETURN_IF_ERROR(CheckSourceIsElsewhere(source, info));
  UniqueFd directory(open(source.c_str(), O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
  struct stat found {};
  if (!directory.valid() || fstat(directory.get(), &found) != 0) {
    return ErrnoError("the daemon cannot read " + Quoted(source));
  }
  if (found.st_dev != request.source_device || found.st_ino != request.source_inode) {
    return Error(EXDEV,
                 "the daemon sees another directory at {}; import from outside the "
                 "container, or use cp -a",
                 Quoted(source));
  }
  return directory;
}

}  // namespace

ControlServer::ControlServer(objstore::Store& store, fuse::Session& session, Remounter& remounter,
                             MountId mount, MountInfo info, CloseStatusAddress close_status)
    : store_(store),
      session_(session),
      remounter_(remounter),
      mount_(mount),
      info_(std::move(info)),
      close_status_(close_status) {}

std::string ControlServer::Handle(const fuse::ControlCall& call) {
  const Result<Reply> reply = Answer(call);
  return EncodeReply(reply.ok() ? *reply : Reply{.status = reply.status()});
}

Result<Reply> ControlServer::Answer(const fuse::ControlCall& call) {
  ASSIGN_OR_RETURN(const Request request, DecodeRequest(call.request));
  if (!IsPublic(request.operation) && call.uid != 0 && call.uid != owner_) {
    return Status(EPERM, "only root and the user who mounted the store may do this");
  }
  if (objstore::IsInSnapshot(objstore::InodeId{call.inode}) && IsAboutFiles(request.operation)) {
    return Status(EINVAL, "it is in a snapshot, whose files are not placed, pinned or changed");
  }
  if (request.operation == Operation::kStats) return Stats();
  if (request.operation == Operation::kWhereFile) return WhereFile(call);
  if (request.operation == Operation::kListSnapshots) {
    return Reply{.figures = ListSnapshots(store_.snapshots(), request.job)};
  }
  if (request.operation == Operation::kPoll) return jobs_.Poll(request.job);
  const objstore::InodeId inode{call.inode};
  return jobs_.Start(call.pid, [this, request, inode](objstore::Progress progress, Reply& reply) {
    if (request.operation == Operation::kRemount) return remounter_.Remount(request.options);
    const Status status =
        remounter_.UseStore([&] { return RunJob(request, inode, progress, reply); });
    return status.code() == EROFS ? Status(EROFS, "the mount is read-only; remount it with rw")
                                  : status;
  });
}

Reply ControlServer::Stats() const {
  MountInfo info = info_;
  info.safepoint_interval = remounter_.safepoint_interval();
  return {.figures = ReadFigures({info, std::chrono::system_clock::now(), store_.read_only(),
                                  store_.stats(), session_.requests(), session_.uses_rings()})};
}

Result<Reply> ControlServer::WhereFile(const fuse::ControlCall& call) {
  const objstore::InodeId inode{call.inode};
  ASSIGN_OR_RETURN(const objstore::Attributes attributes, store_.inodes().Get(inode));
  // The totals of a directory would tell of files below it that the caller cannot see.
  if (attributes.is_directory()) return Status(EISDIR);
  const auto wanted = [&](const objstore::Step&) { return !call.cancelled(); };
  Reply reply;
  ASSIGN_OR_RETURN(reply.whereabouts, store_.placement().Where(inode, wanted));
  return reply;
}

Status ControlServer::RunJob(const Request& request, objstore::InodeId inode,
                             objstore::Progress progress, Reply& reply) {
  objstore::Placement placement = store_.placement();
  switch (request.operation) {
    case Operation::kSync:
      progress({.stage = "taking a safepoint"});
      if (!store_.read_only()) RETURN_IF_ERROR(CollectDirtyPages(mount_, session_, store_));
      return store_.TakeSafepoint();
    case Operation::kPrepareUnmount:
      progress({.stage = "saving"});
      session_.AwaitWriteback();
      reply.close_status = close_status_;
      return store_.read_only() ? Status() : store_.Flush();
    case Operation::kImport: {
      ASSIGN_OR_RETURN(reply.copied, Import(request, inode, progress));
      return {};
    }
    case Operation::kScrub: {
      ASSIGN_OR_RETURN(const objstore::ScrubReport report, store_.Scrub(progress));
      reply.copied = {.files = report.totals.damaged_files,
                      .problem_count = report.totals.unmended_faults + report.totals.damaged_files,
                      .problems = ScrubLines(report, info_.mountpoint)};
      return {};
    }
    case Operation::kCreateSnapshot:
    case Operation::kFreeze: {
      progress({.stage = "taking a safepoint"});
      if (!store_.read_only()) RETURN_IF_ERROR(CollectDirtyPages(mount_, session_, store_));
      ASSIGN_OR_RETURN(reply.figures, request.operation == Operation::kFreeze
                                          ? FreezeStore(store_.snapshots())
                                          : CreateSnapshot(store_.snapshots(), request.name));
      return {};
    }
    case Operation::kDeleteSnapshot:
      progress({.stage = "freeing its space"});
      return DeleteSnapshot(store_.snapshots(), request.name);
    case Operation::kTop:
      reply.copied.problems = TopLines(session_.slow_readers().Top(kTopRows), [&](uint64_t file) {
        const std::optional<std::string> path = placement.PathOf(objstore::InodeId{file});
        return path ? std::optional(info_.mountpoint + *path) : std::nullopt;
      });
      return {};
    case Operation::kPin:
      return placement.Pin(inode, progress);
    case Operation::kUnpin:
      return placement.Unpin(inode, progress);
    case Operation::kWarm:
      return placement.Warm(inode, progress);
    case Operation::kCompact:
      return placement.Compact(inode, progress);
    case Operation::kEvict:
      RETURN_IF_ERROR(placement.Evict(inode, progress));
      [[fallthrough]];  // so that the command can tell of pinned files that stayed
    case Operation::kWhereTree: {
      ASSIGN_OR_RETURN(reply.whereabouts, placement.Where(inode, progress));
      return {};
    }
    case Operation::kStats:
    case Operation::kWhereFile:
    case Operation::kListSnapshots:
    case Operation::kPoll:
    case Operation::kRemount:
      break;
  }
  return Status(EINVAL);
}

Result<objstore::CopyReport> ControlServer::Import(const Request& request,
                                                   objstore::InodeId destination,
                                                   objstore::Progress progress) {
  ASSIGN_OR_RETURN(const UniqueFd source, OpenImportSource(request, info_));
  Status invalidated;
  const auto invalidate = [&](objstore::InodeId id, std::string_view name) {
    invalidated.Update(name.empty() ? session_.InvalidateInode(Number(id))
                                    : session_.InvalidateEntry(Number(id), name));
  };
  // In case the mount is bound somewhere in the source while the import runs.
  ASSIGN_OR_RETURN(const MountTable table, ReadMountTable());
  const MountEntry* const ours = MountAt(table, info_.mountpoint);
  auto report = objstore::Import(store_, source.get(), destination, invalidate, progress,
                                 ours != nullptr ? std::optional(ours->device) : std::nullopt);
  log::Info("import of {}: {}", Quoted(request.source),
            report.ok() ? "finished" : report.status().message());
  if (report.ok()) RETURN_IF_ERROR(invalidated.In("imported, but remount to see every file"));
  return report;
}

}  // namespace hotrapfs::mount
