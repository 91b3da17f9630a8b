#include <dirent.h>
#include <fcntl.h>

#include <memory>
#include <set>

#include "base/text.h"
#include "mount/commands/commands.h"
#include "mount/control/client.h"
#include "mount/text/quantities.h"

namespace hotrapfs::mount {
namespace {

using objstore::Whereabouts;

constexpr int kMaxWalkDepth = 1000;  // each level holds two descriptors

uint64_t FileCount(const Whereabouts& where) {
  return where.fast_files + where.slow_files + where.mixed_files;
}

Result<Whereabouts> Ask(const Target& target, Operation operation, ProgressLine& progress) {
  ASSIGN_OR_RETURN(const Reply reply, Call(target, {.operation = operation}, progress));
  return reply.whereabouts;
}

// Totals a tree for a user whom the daemon will not do it for. Each file is opened here, so the
// totals hold only what that user may read.
class VisibleTreeWalk {
 public:
  VisibleTreeWalk(const MountTable& table, ProgressLine& progress)
      : table_(table), progress_(progress) {}

  Status Walk(const Target& directory, int depth = 0) {
    if (depth > kMaxWalkDepth) return Status(ELOOP, "the tree is too deep; name a part of it");
    const std::unique_ptr<DIR, int (*)(DIR*)> listing(fdopendir(dup(directory.file.get())),
                                                      closedir);
    if (listing == nullptr) return Status(errno);
    while (true) {
      errno = 0;
      const dirent* const entry = readdir(listing.get());
      if (entry == nullptr) return Status(errno);
      const std::string name = entry->d_name;
      if (name != "." && name != "..") RETURN_IF_ERROR(Visit(directory, name, depth));
    }
  }

  const Whereabouts& total() const { return total_; }
  uint64_t unreadable() const { return unreadable_; }

 private:
  Status Visit(const Target& directory, const std::string& name, int depth) {
    const Result<Target> child = OpenTarget(table_, directory.file.get(), name, Symlink::kItself);
    if (child.code() == EACCES) ++unreadable_;
    if (child.code() == EACCES || child.code() == ENOENT || child.code() == EXDEV) return {};
    RETURN_IF_ERROR(child.status());
    const struct stat& attributes = child->attributes;
    if (!child->file.valid() || attributes.st_dev != directory.attributes.st_dev) return {};
    if (S_ISDIR(attributes.st_mode)) return Walk(*child, depth + 1);
    if (attributes.st_nlink > 1 && !linked_.insert(attributes.st_ino).second) return {};

    ASSIGN_OR_RETURN(const Whereabouts file, Ask(*child, Operation::kWhereFile, progress_));
    for (const auto field :
         {&Whereabouts::fast_files, &Whereabouts::slow_files, &Whereabouts::mixed_files,
          &Whereabouts::pinned_files, &Whereabouts::fast_bytes, &Whereabouts::slow_bytes}) {
      total_.*field += file.*field;
    }
    progress_.Show({"counting", objstore::Step::Unit::kFiles, FileCount(total_)});
    return {};
  }

  const MountTable& table_;
  ProgressLine& progress_;
  Whereabouts total_;
  uint64_t unreadable_ = 0;
  std::set<ino_t> linked_;  // files with several names that have been counted
};

std::string WhereLine(const Whereabouts& where, const std::string& path,
                      const std::string& details) {
  // By bytes, since an empty file counts as fast but is on neither disk.
  const std::string_view tier = where.slow_bytes == 0   ? "fast"
                                : where.fast_bytes == 0 ? "slow"
                                                        : "mixed";
  return fmt::format("{:<6}{}{}\n", tier, Escaped(path), details);
}

std::string BytesByTier(const Whereabouts& where) {
  return fmt::format("{} fast, {} slow", FormatBytes(where.fast_bytes),
                     FormatBytes(where.slow_bytes));
}

std::string FileLine(const Whereabouts& where, const std::string& path) {
  std::string details = where.mixed_files > 0 ? "  (" + BytesByTier(where) + ")" : "";
  if (where.pinned_files > 0) details += "  (pinned)";
  return WhereLine(where, path, details);
}

std::string TreeLine(const Whereabouts& where, uint64_t unreadable, const std::string& path) {
  std::string details = fmt::format(
      "{}: {} fast, {} slow, {} mixed", Counted(FileCount(where), "file"),
      FormatCount(where.fast_files), FormatCount(where.slow_files), FormatCount(where.mixed_files));
  if (where.pinned_files > 0)
    details += fmt::format(", {} pinned", FormatCount(where.pinned_files));
  details += "; " + BytesByTier(where);
  if (unreadable > 0) details += fmt::format("; {} unreadable", FormatCount(unreadable));
  return WhereLine(where, path, "  (" + details + ")");
}

Result<std::string> Locate(const MountTable& table, const std::string& path) {
  ASSIGN_OR_RETURN(const Target target, OpenTarget(table, AT_FDCWD, path, Symlink::kItself));
  if (S_ISLNK(target.attributes.st_mode)) return WhereLine({}, path, "  (the symlink itself)");
  if (!target.file.valid()) return WhereLine({}, path, "  (no data)");
  ProgressLine progress;
  if (S_ISREG(target.attributes.st_mode)) {
    ASSIGN_OR_RETURN(const Whereabouts where, Ask(target, Operation::kWhereFile, progress));
    return FileLine(where, path);
  }
  const Result<Whereabouts> where = Ask(target, Operation::kWhereTree, progress);
  if (where.ok()) return TreeLine(*where, 0, path);
  if (where.code() != EPERM) return where.status();
  VisibleTreeWalk walk(table, progress);
  RETURN_IF_ERROR(walk.Walk(target));
  return TreeLine(walk.total(), walk.unreadable(), path);
}

}  // namespace

Exit WhereCommand(const Invocation& invocation) {
  return ForEachPath(invocation.operands, [](const MountTable& table, const std::string& path) {
    const Result<std::string> line = Locate(table, path);
    if (line.ok()) Print(*line);
    return line.status();
  });
}

}  // namespace hotrapfs::mount
