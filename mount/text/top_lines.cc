#include "mount/text/top_lines.h"

#include "base/text.h"
#include "mount/text/quantities.h"
#include "objstore/basics/types.h"

namespace hotrapfs::mount {
namespace {

constexpr const char* kTopColumns = "{:>9} {:>10} {:>10} {:>8}  {}";

std::string TopRow(const fuse::SlowReaders::Use& use, const std::string& rest) {
  const auto idle = std::chrono::floor<std::chrono::seconds>(use.idle);
  return fmt::format(kTopColumns, FormatCount(use.reads), FormatBytes(use.bytes),
                     idle.count() == 0 ? "now" : FormatDuration(idle) + " ago",
                     use.pid == 0 ? "?" : std::to_string(use.pid), rest);
}

std::string ProgramOf(const fuse::SlowReaders::Use& use) {
  return use.program.empty() ? "?" : Escaped(use.program);
}

std::string Nameless(uint64_t inode) {
  if (objstore::IsInSnapshot(objstore::InodeId{inode}))
    return fmt::format("(inode {}, in a snapshot)", inode);
  return fmt::format("(inode {})", inode);
}

}  // namespace

std::vector<std::string> TopLines(const fuse::SlowReaders::Report& report,
                                  absl::FunctionRef<std::optional<std::string>(uint64_t)> path_of) {
  if (report.files.empty()) {
    return {"No program has read the slow disk in the last hour.",
            "'hotrapfs stats' shows what else has woken it."};
  }
  std::vector<std::string> lines = {
      fmt::format(kTopColumns, "READS", "BYTES", "LAST", "PID", "PROGRAM")};
  for (const auto& use : report.programs) lines.push_back(TopRow(use, ProgramOf(use)));
  lines.emplace_back();
  lines.push_back(
      fmt::format(kTopColumns, "READS", "BYTES", "LAST", "PID", "PROGRAM          FILE"));
  for (const auto& use : report.files) {
    const std::optional<std::string> path = path_of(use.inode);
    lines.push_back(TopRow(use, fmt::format("{:<16} {}", ProgramOf(use),
                                            path ? Escaped(*path) : Nameless(use.inode))));
  }
  return lines;
}

}  // namespace hotrapfs::mount
