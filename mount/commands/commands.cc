#include "mount/commands/commands.h"

#include <cstdio>

#include "base/text.h"

namespace hotrapfs::mount {

void Print(std::string_view text) { std::fwrite(text.data(), 1, text.size(), stdout); }

void PrintError(std::string_view message) {
  std::fflush(stdout);  // keeps the two streams in order where they share a file
  std::fputs(fmt::format("hotrapfs: {}\n", message).c_str(), stderr);
}

Exit ReportStatus(const Status& status, Exit on_failure) {
  if (status.ok()) return Exit::kSuccess;
  PrintError(status.message());
  return on_failure;
}

Exit ForEachPath(const std::vector<std::string>& paths,
                 absl::FunctionRef<Status(const MountTable&, const std::string& path)> act) {
  const Result<MountTable> table = ReadMountTable();
  if (!table.ok()) return ReportStatus(table.status());
  Exit exit = Exit::kSuccess;
  for (const std::string& path : paths) {
    const Status status = act(*table, path);
    if (!status.ok()) exit = ReportStatus(status.In(Quoted(path)));
  }
  return exit;
}

}  // namespace hotrapfs::mount
