#include "mount/commands/command_line.h"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>

#include "base/text.h"
#include "mount/options/mount_options.h"
#include "mount/text/spelling.h"

namespace hotrapfs::mount {
namespace {

struct FlagSpec {
  std::string name;
  std::string help;
  std::string short_name;
  std::string value;  // what it takes, such as "SIZE", if anything
};

struct CommandSpec {
  std::string name;  // one word or two
  // The last may end in "...", for one or more, or be in brackets, for none or one.
  std::vector<std::string> operands;
  std::string summary;
  Exit (*run)(const Invocation&);
  std::vector<FlagSpec> flags;
  bool takes_mount_options = false;
  bool takes_snapshot = false;
};

const std::vector<CommandSpec>& CommandSpecs() {
  static const FlagSpec memory = {
      "--memory", "Memory to work in (default 32M); the rest goes to TMPDIR or /var/tmp.", "",
      "SIZE"};
  static const std::vector<CommandSpec> specs = {
      {"mount",
       {"FAST", "SLOW", "MOUNTPOINT"},
       "Mount a store, creating it if both directories are empty.",
       MountCommand,
       {{"--foreground", "Stay in the foreground, and log to standard error.", "-f"}},
       true},
      {"unmount",
       {"MOUNTPOINT"},
       "Unmount, and wait until the store is durable, closed and unlocked.",
       UnmountCommand},
      {"stats",
       {"MOUNTPOINT"},
       "Show space and reads by tier, promotion, and the age of the safepoint.",
       StatsCommand,
       {{"--json", "Print every field as JSON."},
        {"--prometheus", "Print every field as Prometheus metrics."},
        {"--watch", "Print again every second, until interrupted."}}},
      {"top",
       {"MOUNTPOINT"},
       "Show the programs and files that have read the slow disk in the last hour.",
       TopCommand,
       {{"--watch", "Print again every second, until interrupted."}}},
      {"where",
       {"PATH..."},
       "Say fast, slow or mixed for each file, with totals for a directory.",
       WhereCommand},
      {"sync",
       {"MOUNTPOINT"},
       "Take a safepoint, and free the slow space that it releases.",
       SyncCommand},
      {"scrub",
       {"MOUNTPOINT"},
       "Verify both disks, mend what can be mended, and name the damaged files.",
       ScrubCommand},
      {"snapshot create",
       {"MOUNTPOINT", "[NAME]"},
       "Keep the store as it is now, under .snapshots/NAME, and print the name.",
       CreateSnapshotCommand},
      {"snapshot list",
       {"MOUNTPOINT"},
       "Show each snapshot's time, and the space that deleting it would free.",
       ListSnapshotsCommand,
       {{"--json", "Print the list as JSON."}}},
      {"snapshot delete",
       {"MOUNTPOINT", "NAME..."},
       "Delete snapshots, and free their space.",
       DeleteSnapshotsCommand},
      {"freeze",
       {"MOUNTPOINT"},
       "Make an image of SLOW that is safe to copy, and print its path.",
       FreezeCommand},
      {"pin",
       {"PATH..."},
       "Keep files and trees on the fast tier, with files made there later.",
       PinCommand},
      {"unpin", {"PATH..."}, "Let pinned files and trees move again.", UnpinCommand},
      {"warm", {"PATH..."}, "Bring files and trees to the fast tier now.", WarmCommand},
      {"evict",
       {"PATH..."},
       "Move files and trees to the slow tier now, unless they are pinned.",
       EvictCommand},
      {"compact",
       {"PATH..."},
       "Put files and trees in order on the slow disk, so that they read as a stream.",
       CompactCommand},
      {"check",
       {"FAST", "SLOW"},
       "Check a store that is not mounted.",
       CheckCommand,
       {{"--deep", "Also read all data, and verify every SHA-256."},
        {"--repair", "Mend what can be mended, and say what was done."},
        {"--dry-run", "Write nothing, and say what would be done and what is lost."},
        memory}},
      {"recover",
       {"FAST", "SLOW"},
       "Rebuild an empty FAST from the last safepoint in SLOW.",
       RecoverCommand,
       {{"--dry-run", "Write nothing, and say what would be done and what is lost."}, memory},
       false,
       true},
      {"import",
       {"SOURCE", "DEST_IN_MOUNT"},
       "Copy what is in a directory into a mount, in bulk. Run it again to resume.",
       ImportCommand},
      {"export",
       {"FAST", "SLOW", "DEST"},
       "Copy a store that is not mounted out as plain files.",
       ExportCommand,
       {memory},
       false,
       true},
  };
  return specs;
}

// mount.fuse3 names no command: it runs `hotrapfs SOURCE MOUNTPOINT -o OPTIONS`.
CommandSpec MountHelperSpec() {
  return {"",
          {"FAST:SLOW", "MOUNTPOINT"},
          "Mount a store that exists. This is the form that fstab and mount -t fuse.hotrapfs use.",
          MountHelperCommand,
          CommandSpecs().front().flags,
          true};
}

std::string Synopsis(const CommandSpec& spec) {
  std::string text = spec.name.empty() ? "hotrapfs" : "hotrapfs " + spec.name;
  for (const FlagSpec& flag : spec.flags) {
    text += " [" + (flag.short_name.empty() ? flag.name : flag.short_name);
    text += flag.value.empty() ? "]" : " " + flag.value + "]";
  }
  if (spec.takes_mount_options) text += " [-o OPTIONS]";
  if (spec.takes_snapshot) text += " [--snapshot NAME]";
  for (const std::string& operand : spec.operands) text += " " + operand;
  return text;
}

std::string Describe(const CommandSpec& spec) {
  return fmt::format("  {}\n      {}\n", Synopsis(spec), spec.summary);
}

std::string Overview() {
  std::string text =
      "A filesystem for millions of small files, across a small fast disk and a large slow one.\n"
      "\nUsage:\n";
  std::vector<CommandSpec> specs = CommandSpecs();
  specs.push_back(MountHelperSpec());
  for (const CommandSpec& spec : specs) text += Describe(spec);
  return text +
         "\n'hotrapfs COMMAND --help' shows a command's options, and 'hotrapfs --version' the "
         "version.\nThe exit code is 0 on success, 1 on failure and 2 on wrong usage.\n";
}

// Operands are file names, which CLI11 would take apart if they looked like "[a,b]". So it is not
// told of them, and hands them back as words that it does not know.
class SynopsisFormatter : public CLI::Formatter {
 public:
  explicit SynopsisFormatter(std::string synopsis) : synopsis_(std::move(synopsis)) {
    column_width(27);
  }
  std::string make_usage(const CLI::App*, std::string) const override {
    return "\nUsage: " + synopsis_ + "\n";
  }
  std::string make_option_opts(const CLI::Option* option) const override {
    return option->get_items_expected_min() > 0 ? " " + option->get_type_name() : "";
  }

 private:
  std::string synopsis_;
};

void Declare(const CommandSpec& spec, CLI::App& app, Invocation& invocation) {
  app.formatter(std::make_shared<SynopsisFormatter>(Synopsis(spec)));
  app.allow_extras();
  app.set_help_flag("-h,--help", "Print this help.");
  for (const FlagSpec& flag : spec.flags) {
    if (!flag.value.empty()) {
      const auto keep = [&](const std::string& value) { invocation.values[flag.name] = value; };
      app.add_option_function<std::string>(flag.name, keep, flag.help)->type_name(flag.value);
      continue;
    }
    const auto record = [&] { invocation.flags.insert(flag.name); };
    const std::string names =
        flag.short_name.empty() ? flag.name : flag.short_name + "," + flag.name;
    app.add_flag_callback(names, record, flag.help)->disable_flag_override();
  }
  if (spec.takes_snapshot) {
    // An empty name, as from a variable that is not set, must not mean the last safepoint.
    const auto check = [](const std::string& name) { return name.empty() ? "it is empty" : ""; };
    app.add_option("--snapshot", invocation.snapshot, "Start from this snapshot.")
        ->type_name("NAME")
        ->check(check);
  }
  if (spec.takes_mount_options) {
    app.add_option("-o,--options", invocation.option_lists, "Mount options, separated by commas.")
        ->type_name("OPTIONS")
        ->allow_extra_args(false);
    app.footer(MountOptionsHelp());
  }
}

Status CheckNoUnknownFlag(const CommandSpec& spec, const std::vector<std::string>& words) {
  std::vector<std::string_view> known = {"--help"};
  for (const FlagSpec& flag : spec.flags) known.push_back(flag.name);
  if (spec.takes_mount_options) known.emplace_back("--options");
  if (spec.takes_snapshot) known.emplace_back("--snapshot");
  for (const std::string& word : words) {
    if (word.size() > 1 && word[0] == '-')
      return Status(EINVAL, UnknownWord("option", word, known));
  }
  return {};
}

Status CheckOperandCount(const CommandSpec& spec, const std::vector<std::string>& operands) {
  const size_t wanted = spec.operands.size();
  const size_t least = wanted - (spec.operands.back().starts_with('[') ? 1 : 0);
  if (operands.size() < least) return Error(EINVAL, "missing {}", spec.operands[operands.size()]);
  if (operands.size() > wanted && !spec.operands.back().ends_with("...")) {
    return Error(EINVAL, "unexpected {}", Quoted(operands[wanted]));
  }
  return {};
}

Exit RunCommand(const CommandSpec& spec, const std::vector<std::string>& words) {
  CLI::App app(spec.summary);
  Invocation invocation;
  Declare(spec, app, invocation);
  const auto dashes = std::find(words.begin(), words.end(), "--");
  Status usage;
  try {
    app.parse(std::vector(std::make_reverse_iterator(dashes), words.rend()));
  } catch (const CLI::CallForHelp&) {
    Print(app.help());
    return Exit::kSuccess;
  } catch (const CLI::ParseError& error) {
    usage = Status(EINVAL, Escaped(error.what()));
  }
  invocation.operands = app.remaining();
  usage.Update(CheckNoUnknownFlag(spec, invocation.operands));
  if (dashes != words.end()) {
    invocation.operands.insert(invocation.operands.end(), dashes + 1, words.end());
  }
  usage.Update(CheckOperandCount(spec, invocation.operands));
  if (usage.ok()) return spec.run(invocation);
  PrintError(usage.message() + "\nUsage: " + Synopsis(spec));
  return Exit::kUsage;
}

// For the commands of two words, the first of which is words[0].
Exit RunSubcommand(const std::vector<std::string>& words) {
  const std::string group = words[0] + " ";
  const std::string second = words.size() > 1 ? words[1] : "";
  std::string usage = "Usage:\n";
  std::vector<std::string_view> known;
  for (const CommandSpec& spec : CommandSpecs()) {
    if (!spec.name.starts_with(group)) continue;
    if (spec.name == group + second) return RunCommand(spec, {words.begin() + 2, words.end()});
    usage += Describe(spec);
    known.push_back(std::string_view(spec.name).substr(group.size()));
  }
  if (second == "--help" || second == "-h") {
    Print(usage);
    return Exit::kSuccess;
  }
  usage.pop_back();
  PrintError((second.empty() ? "missing command" : UnknownWord("command", second, known)) + "\n" +
             usage);
  return Exit::kUsage;
}

}  // namespace

Exit RunCommandLine(std::vector<std::string> words) {
  if (words.empty()) {
    PrintError("missing command\n\n" + Overview());
    return Exit::kUsage;
  }
  if (words[0] == "help" && words.size() > 1) {
    words.erase(words.begin());
    words.resize(std::min<size_t>(words.size(), 2));
    words.emplace_back("--help");
  }
  const std::string first = words[0];
  if (first == "help" || first == "--help" || first == "-h") {
    Print(Overview());
    return Exit::kSuccess;
  }
  if (first == "--version" || first == "-V") {
    Print(
        fmt::format("hotrapfs {} (store format {})\n", HOTRAPFS_VERSION, tiering::kFormatVersion));
    return Exit::kSuccess;
  }
  std::vector<std::string_view> known = {"--help", "--version"};
  for (const CommandSpec& spec : CommandSpecs()) {
    if (spec.name == first) return RunCommand(spec, {words.begin() + 1, words.end()});
    if (spec.name.starts_with(first + " ")) return RunSubcommand(words);
    known.push_back(std::string_view(spec.name).substr(0, spec.name.find(' ')));
  }
  if (first.find_first_of("/:") != std::string::npos) return RunCommand(MountHelperSpec(), words);
  // As far from "mount" as from "unmount", but whoever types it means the second.
  if (first == "umount") known = {"unmount"};
  PrintError(UnknownWord("command", first, known));
  return Exit::kUsage;
}

}  // namespace hotrapfs::mount
