#include <algorithm>
#include <span>

#include "base/text.h"
#include "mount/commands/commands.h"
#include "mount/control/client.h"
#include "mount/text/quantities.h"
#include "tiering/snapshot/snapshot_policy.h"

namespace hotrapfs::mount {
namespace {

// Zero or empty if the daemon did not send it.
template <typename T>
T ValueOf(const Figures& figures, std::string_view name) {
  for (const Figure& figure : figures) {
    const T* const value = std::get_if<T>(&figure.value);
    if (figure.name == name && value != nullptr) return *value;
  }
  return T();
}

Result<Figures> AskMount(const std::string& path, const Request& request) {
  ASSIGN_OR_RETURN(const Target mount, OpenMountDirectory(path));
  ProgressLine progress;
  ASSIGN_OR_RETURN(Reply reply, Call(mount, request, progress));
  return std::move(reply.figures);
}

Status CreateSnapshotOf(const std::string& path, const std::string& name) {
  ASSIGN_OR_RETURN(const Figures made,
                   AskMount(path, {.operation = Operation::kCreateSnapshot, .name = name}));
  Print(Escaped(ValueOf<std::string>(made, "name")) + "\n");
  if (const auto hider = ValueOf<std::string>(made, "hidden_by"); !hider.empty()) {
    PrintError(fmt::format(
        "warning: the store has a file named {}; to browse snapshots, mount with snapshot_dir=NAME",
        Quoted(hider)));
  }
  return {};
}

// The figures of each snapshot.
Result<std::vector<Figures>> FetchSnapshots(const std::string& path) {
  std::vector<Figures> snapshots;
  while (true) {
    ASSIGN_OR_RETURN(const Figures page, AskMount(path, {.operation = Operation::kListSnapshots,
                                                         .job = snapshots.size()}));
    if (page.empty()) return snapshots;
    snapshots.emplace_back();
    for (const Figure& figure : page) {
      if (figure.name == "name" && !snapshots.back().empty()) snapshots.emplace_back();
      snapshots.back().push_back(figure);
    }
  }
}

void PrintSnapshotTable(const std::vector<Figures>& snapshots) {
  if (snapshots.empty()) return Print("no snapshots\n");
  const auto name_of = [](const Figures& one) {
    return Escaped(ValueOf<std::string>(one, "name"));
  };
  size_t width = std::string_view("NAME").size();
  for (const Figures& snapshot : snapshots) width = std::max(width, name_of(snapshot).size());
  const auto print_row = [&](std::string_view name, std::string_view time, std::string_view bytes) {
    Print(fmt::format("{:<{}}  {:<24}  {:>10}\n", name, width, time, bytes));
  };
  print_row("NAME", "TIME", "FREES");
  for (const Figures& snapshot : snapshots) {
    const WallTime time(std::chrono::seconds(ValueOf<uint64_t>(snapshot, "timestamp_seconds")));
    print_row(name_of(snapshot), ValueOf<bool>(snapshot, "damaged") ? "damaged" : LocalTime(time),
              FormatBytes(ValueOf<uint64_t>(snapshot, "freed_bytes")));
  }
}

}  // namespace

Exit CreateSnapshotCommand(const Invocation& invocation) {
  const std::vector<std::string>& operands = invocation.operands;
  const std::string name = operands.size() > 1 ? operands[1] : "";
  const Status valid = operands.size() > 1 ? tiering::CheckSnapshotName(name) : Status();
  if (!valid.ok()) return ReportStatus(valid, Exit::kUsage);
  return ReportStatus(CreateSnapshotOf(operands[0], name).In(Quoted(operands[0])));
}

Exit ListSnapshotsCommand(const Invocation& invocation) {
  const std::string& path = invocation.operands[0];
  const Result<std::vector<Figures>> snapshots = FetchSnapshots(path);
  if (!snapshots.ok()) return ReportStatus(snapshots.status().In(Quoted(path)));
  if (invocation.flags.contains("--json")) {
    Print(FormatJsonArray(*snapshots));
  } else {
    PrintSnapshotTable(*snapshots);
  }
  return Exit::kSuccess;
}

Exit DeleteSnapshotsCommand(const Invocation& invocation) {
  const std::string& path = invocation.operands[0];
  Exit exit = Exit::kSuccess;
  for (const std::string& name : std::span(invocation.operands).subspan(1)) {
    const Status status =
        name.size() > objstore::kMaxNameBytes
            ? Status(ENAMETOOLONG, "no snapshot has so long a name")
            : AskMount(path, {.operation = Operation::kDeleteSnapshot, .name = name}).status();
    if (!status.ok()) exit = ReportStatus(status.In(Quoted(path)));
  }
  return exit;
}

Exit FreezeCommand(const Invocation& invocation) {
  const std::string& path = invocation.operands[0];
  const Result<Figures> image = AskMount(path, {.operation = Operation::kFreeze});
  if (!image.ok()) return ReportStatus(image.status().In(Quoted(path)));
  // As it is, since scripts take it for a path.
  Print(ValueOf<std::string>(*image, "path") + "\n");
  return Exit::kSuccess;
}

}  // namespace hotrapfs::mount
