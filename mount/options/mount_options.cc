#include "mount/options/mount_options.h"

#include <algorithm>
#include <charconv>
#include <functional>
#include <span>

#include "base/text.h"
#include "mount/text/spelling.h"
#include "objstore/rules/names.h"

namespace hotrapfs::mount {
namespace {

using tiering::kTechniqueNames;
using Apply = std::function<Status(std::string_view value, MountOptions& options)>;

constexpr uint64_t kMinCacheBytes = kMiB;

// clang-format off
// Options that mean something to mount(8) or systemd alone, or that ask for what is so anyway.
constexpr std::string_view kIgnored[] = {
    "defaults", "auto", "noauto", "nofail", "_netdev", "user", "nouser", "users", "nousers",
    "owner", "noowner", "group", "nogroup", "comment", "helper", "uhelper", "lazytime",
    "nolazytime", "norelatime", "nostrictatime", "noiversion", "nomand", "silent", "loud",
    "nonempty", "default_permissions"};

// mount(8) carries these out itself, and passes them to no filesystem.
constexpr std::string_view kForMount8[] = {
    "bind", "rbind", "move", "loop", "offset", "sizelimit", "shared", "rshared", "slave", "rslave",
    "private", "rprivate", "unbindable", "runbindable"};
// clang-format on

// The kernel's table shows these, so mount(8) repeats them in a remount.
constexpr std::string_view kShownByKernel[] = {"user_id", "group_id", "blksize", "seclabel"};

bool IsAmong(std::span<const std::string_view> names, std::string_view name) {
  return std::find(names.begin(), names.end(), name) != names.end();
}

std::vector<std::string> SplitList(std::string_view list, char separator) {
  std::vector<std::string> items(1);
  bool quoted = false;
  for (size_t i = 0; i < list.size(); ++i) {
    // An SELinux label may hold commas, so mount(8) passes it in quotes, which the kernel wants
    // too.
    if (list[i] == '"' && (quoted || items.back().ends_with("context="))) quoted = !quoted;
    if (list[i] == '\\' && i + 1 < list.size() && list[i + 1] == separator) {
      items.back() += list[++i];
    } else if (list[i] == separator && !quoted) {
      items.emplace_back();
    } else {
      items.back() += list[i];
    }
  }
  std::erase(items, "");
  return items;
}

std::vector<std::string_view> TechniqueNames() {
  std::vector<std::string_view> names;
  names.reserve(std::size(kTechniqueNames));
  for (const auto& technique : kTechniqueNames) names.push_back(technique.first);
  return names;
}

Status SetFastSize(std::string_view value, MountOptions& options) {
  ASSIGN_OR_RETURN(options.fast_size, ParseSize(value));
  return options.fast_size->fraction > 0 ? Status()
                                         : ChooseFastSize(*options.fast_size, 0).status();
}

Status SetCacheSize(std::string_view value, MountOptions& options) {
  ASSIGN_OR_RETURN(options.cache_size, ParseSize(value));
  return options.cache_size->fraction > 0
             ? Status()
             : ChooseCacheSize(options.cache_size, UINT64_MAX).status();
}

Status SetSafepointInterval(std::string_view value, MountOptions& options) {
  ASSIGN_OR_RETURN(options.store.engine.safepoint_interval, ParseDuration(value));
  return {};
}

Status SetScrubInterval(std::string_view value, MountOptions& options) {
  options.store.engine.scrub_interval.reset();
  if (value == "off") return {};
  ASSIGN_OR_RETURN(options.store.engine.scrub_interval, ParseDuration(value));
  return {};
}

Status SetSnapshotSchedule(std::string_view value, MountOptions& options) {
  tiering::SnapshotSchedule& schedule = options.store.engine.snapshot_schedule;
  schedule = {};
  if (value == "off") return {};
  for (const std::string& part : SplitList(value, '+')) {
    uint32_t* const count = part.back() == 'h'   ? &schedule.hours
                            : part.back() == 'd' ? &schedule.days
                            : part.back() == 'w' ? &schedule.weeks
                                                 : nullptr;
    const char* const unit = &part.back();
    const bool fresh = count != nullptr && *count == 0;
    if (!fresh || std::from_chars(part.data(), unit, *count).ptr != unit || *count == 0) {
      schedule = {};
      break;
    }
  }
  if (schedule.total() == 0) {
    return Error(EINVAL, "{} is not off, or counts of hours, days and weeks such as 24h+7d+4w",
                 Quoted(value));
  }
  if (schedule.total() < tiering::kMaxSnapshots) return {};
  return Error(EINVAL, "a schedule can keep up to {} snapshots", tiering::kMaxSnapshots - 1);
}

Status SetSnapshotDirectory(std::string_view value, MountOptions& options) {
  options.store.snapshot_directory = value;
  if (objstore::CheckName(value).ok()) return {};
  return Error(EINVAL, "{} is not a file name of up to 255 bytes, with no slash", Quoted(value));
}

Status SetSsdWriteBudget(std::string_view value, MountOptions& options) {
  options.store.engine.ssd_write_budget_bytes.reset();
  if (value == "none" || value == "off") return {};
  const Result<Size> size = ParseSize(value);
  if (!size.ok() || size->fraction > 0) {
    return Error(EINVAL, "{} is no budget; give none or a size such as 20G, not a percentage",
                 Quoted(value));
  }
  options.store.engine.ssd_write_budget_bytes = size->bytes;
  return {};
}

Status SetCachePolicy(std::string_view value, MountOptions& options) {
  if (value != "adaptive" && value != "block") {
    return Status(EINVAL, UnknownWord("policy", value, {"adaptive", "block"}));
  }
  options.store.engine.cache.policy =
      value == "block" ? tiering::CachePolicy::kBlock : tiering::CachePolicy::kAdaptive;
  return {};
}

Status SetCacheSplit(std::string_view value, MountOptions& options) {
  const std::vector<std::string> shares = SplitList(value, '+');
  if (shares.size() != 2) return Status(EINVAL, "give two percentages, such as 60%+10%");
  tiering::CacheSplit split;
  ASSIGN_OR_RETURN(split.records, ParsePercentage(shares[0]));
  ASSIGN_OR_RETURN(split.pointers, ParsePercentage(shares[1]));
  if (split.records + split.pointers > 1 + 1e-9) {
    return Status(EINVAL, "the two shares come to more than 100%");
  }
  options.store.engine.cache.fixed_split = split;
  return {};
}

Status DisableTechniques(std::string_view value, MountOptions& options) {
  for (const std::string& name : SplitList(value, '+')) {
    const auto found = std::find_if(std::begin(kTechniqueNames), std::end(kTechniqueNames),
                                    [&](const auto& technique) { return technique.first == name; });
    if (found == std::end(kTechniqueNames)) {
      return Status(EINVAL, UnknownWord("technique", name, TechniqueNames()));
    }
    options.store.engine.techniques.*found->second = false;
  }
  return {};
}

Apply SetText(std::string MountOptions::*field) {
  return [field](std::string_view value, MountOptions& options) {
    options.*field = value;
    return Status();
  };
}

// Adds `flag`, if any, to the kernel's options, in place of those that it contradicts.
Apply SetFlag(const std::string& flag, const std::vector<std::string>& contradicted = {}) {
  return [flag, contradicted](std::string_view, MountOptions& options) {
    for (const std::string& other : contradicted) std::erase(options.kernel, other);
    std::erase(options.kernel, flag);
    if (!flag.empty()) options.kernel.push_back(flag);
    return Status();
  };
}

Apply SetSwitch(bool MountOptions::*field) {
  return [field](std::string_view, MountOptions& options) {
    options.*field = true;
    return Status();
  };
}

Apply SetAllowOther(bool allow) {
  return [allow](std::string_view, MountOptions& options) {
    options.settings["allow_other"] = allow ? "yes" : "no";
    return SetFlag(allow ? "allow_other" : "", {"allow_other"})("", options);
  };
}

// An SELinux option, which only the kernel can judge.
Apply SetLabel(const std::string& name) {
  return [prefix = name + "="](std::string_view label, MountOptions& options) {
    std::erase_if(options.kernel,
                  [&](const std::string& other) { return other.starts_with(prefix); });
    const bool quoted = label.size() > 1 && label.starts_with('"') && label.ends_with('"');
    if (quoted) label = label.substr(1, label.size() - 2);
    if (label.find('"') != std::string_view::npos)
      return Status(EINVAL, "a label cannot hold a quote");
    options.kernel.push_back(fmt::format("{}\"{}\"", prefix, label));
    return Status();
  };
}

Apply Refuse(const char* reason) {
  return [reason](std::string_view, MountOptions&) { return Status(EINVAL, reason); };
}

struct OptionSpec {
  std::string_view name;
  std::string_view value;  // as --help shows it; empty if the option takes none
  std::string_view help;   // empty if --help leaves the option out
  Apply apply;
};

const std::vector<OptionSpec>& OptionSpecs() {
  static const std::vector<OptionSpec> specs = {
      {"fast_size", "SIZE", "bound on FAST: at least 128M, or % of its disk; remembered",
       SetFastSize},
      {"cache_size", "SIZE", "memory for caches, or % of RAM (default 3%, 32M to 1G)",
       SetCacheSize},
      {"safepoint_interval", "TIME", "how long a change may wait to reach SLOW (default 30m)",
       SetSafepointInterval},
      {"scrub_interval", "TIME", "how often to verify both disks, or off (default 30d)",
       SetScrubInterval},
      {"snapshots", "SCHEDULE", "hourly, daily and weekly ones to keep, as 24h+7d+4w, or off",
       SetSnapshotSchedule},
      {"snapshot_dir", "NAME", "where snapshots are at the root (default .snapshots)",
       SetSnapshotDirectory},
      {"ssd_write_budget", "SIZE", "what promotion and retention may write a day (default none)",
       SetSsdWriteBudget},
      {"cache", "POLICY", "adaptive or block", SetCachePolicy},
      {"slow", "DIRECTORY", "SLOW, if the source in fstab is FAST alone",
       SetText(&MountOptions::slow_directory)},
      {"fsname", "NAME", "the source that df shows (default FAST:SLOW)",
       SetText(&MountOptions::fsname)},
      {"ro", "", "read-only: nothing is written to either directory", SetFlag("ro")},
      {"rw", "", "read and write (default)", SetFlag("", {"ro"})},
      {"degraded", "", "read-only, with whatever survives of a damaged store",
       [](std::string_view, MountOptions& options) {
         options.degraded = true;
         return Status();
       }},
      {"noatime", "", "do not record reads", SetFlag("noatime")},
      {"relatime", "", "record the first read after a change or a day (default)",
       SetFlag("", {"noatime"})},
      {"atime", "", "the same as relatime", SetFlag("", {"noatime"})},
      {"nodiratime", "", "do not record reads of directories", SetFlag("nodiratime")},
      {"diratime", "", "record them as for files (default)", SetFlag("", {"nodiratime"})},
      {"allow_other", "", "admit every user, as permissions allow (root's default)",
       SetAllowOther(true)},
      {"owner_only", "", "admit only the user who mounts (others' default)", SetAllowOther(false)},
      {"dev", "", "honour device nodes (root only, and root's default)", SetFlag("dev")},
      {"nodev", "", "ignore device nodes", SetFlag("", {"dev"})},
      {"suid", "", "honour setuid and setgid (root only, and root's default)", SetFlag("suid")},
      {"nosuid", "", "ignore setuid and setgid", SetFlag("", {"suid"})},
      {"exec", "", "let programs run from the mount (default)", SetFlag("", {"noexec"})},
      {"noexec", "", "do not let them", SetFlag("noexec")},
      {"nosymfollow", "", "do not follow symlinks in the mount (root only)",
       SetFlag("nosymfollow")},
      {"symfollow", "", "follow them (default)", SetFlag("", {"nosymfollow"})},
      {"context", "LABEL", "for SELinux; also fscontext, defcontext and rootcontext",
       SetLabel("context")},
      {"fscontext", "LABEL", "", SetLabel("fscontext")},
      {"defcontext", "LABEL", "", SetLabel("defcontext")},
      {"rootcontext", "LABEL", "", SetLabel("rootcontext")},
      {"sync", "", "make each change durable before it returns", SetFlag("sync")},
      {"dirsync", "", "the same for changes of name alone", SetFlag("dirsync")},
      {"async", "", "make changes durable within 5 s (default)", SetFlag("", {"sync"})},
      {"auto_unmount", "", "clear the mount if the daemon dies",
       SetSwitch(&MountOptions::auto_unmount)},
      {"plain_fuse", "", "use no loop device; syncfs and umount(2) then do not wait",
       SetSwitch(&MountOptions::plain_fuse)},
      {"no_io_uring", "", "read requests from /dev/fuse, even if the kernel offers io_uring",
       SetSwitch(&MountOptions::no_rings)},
      {"writeback_cache", "", "let the kernel gather small writes until close, fsync or 30 s",
       [](std::string_view, MountOptions& options) {
         options.settings["writeback_cache"] = "yes";  // so that a remount cannot add it
         options.writeback_cache = true;
         return Status();
       }},
      {"remount", "", "change flags, fast_size or safepoint_interval (root only)",
       SetSwitch(&MountOptions::remount)},
      {"cache_split", "R%+P%", "for benchmarks: fixed shares for records and pointers",
       SetCacheSplit},
      {"disable", "NAME+NAME",
       "for benchmarks: switch off any of these techniques:", DisableTechniques},
      {"allow_root", "", "", Refuse("not supported; use allow_other, and chmod 700 the root")},
      {"strictatime", "", "",
       Refuse("not supported, since reads from the kernel's cache never reach the daemon; use "
              "relatime or noatime")},
      {"iversion", "", "", Refuse("not supported, since FUSE has no change counter for inodes")},
      {"mand", "", "", Refuse("not supported, since FUSE has no mandatory locks")},
  };
  return specs;
}

Status ApplyOption(std::string_view option, MountOptions& options) {
  const size_t equals = option.find('=');
  const std::string_view name = option.substr(0, equals);
  const std::string_view value = equals == std::string_view::npos ? "" : option.substr(equals + 1);
  if (name.starts_with("x-") || name.starts_with("X-") || IsAmong(kIgnored, name) ||
      (options.remount && IsAmong(kShownByKernel, name))) {
    return {};
  }
  if (IsAmong(kForMount8, name) || name.starts_with("verity.")) {
    return Error(EINVAL, "option {} is carried out by mount(8), and means nothing to a store",
                 Escaped(name));
  }
  std::vector<std::string_view> known;
  for (const OptionSpec& spec : OptionSpecs()) {
    if (!spec.help.empty()) known.push_back(spec.name);
    if (spec.name != name) continue;
    if (spec.value.empty() && name != option) {
      return Error(EINVAL, "option {} takes no value", name);
    }
    if (!spec.value.empty() && value.empty()) {
      return Error(EINVAL, "option {0} needs a value: {0}={1}", name, spec.value);
    }
    // Labels are left out, since the mount table may spell them differently.
    if (!value.empty() && !name.ends_with("context")) options.settings[std::string(name)] = value;
    return spec.apply(value, options).In(fmt::format("option {}", name));
  }
  known.insert(known.end(), std::begin(kIgnored), std::end(kIgnored));
  return Status(EINVAL, UnknownWord("option", name, known));
}

}  // namespace

Result<MountOptions> ParseMountOptions(const std::vector<std::string>& lists, bool as_root) {
  MountOptions options;
  if (as_root) options.kernel = {"allow_other", "dev", "suid"};
  std::vector<std::string> given;
  for (const std::string& list : lists) {
    for (std::string& option : SplitList(list, ',')) given.push_back(std::move(option));
  }
  options.remount = std::count(given.begin(), given.end(), "remount") > 0;
  if (!options.remount) options.settings["allow_other"] = as_root ? "yes" : "no";
  for (const std::string& option : given) RETURN_IF_ERROR(ApplyOption(option, options));
  // mount.fuse3 asks for these on everyone's behalf, and fusermount3 would complain of them.
  if (!as_root) {
    std::erase(options.kernel, "dev");
    std::erase(options.kernel, "suid");
  }
  const auto has = [&](std::string_view flag) {
    return std::count(options.kernel.begin(), options.kernel.end(), flag) > 0;
  };
  // mount(8) adds rw by itself, so that does not contradict it.
  if (options.degraded && !has("ro")) options.kernel.emplace_back("ro");
  options.read_only = has("ro");
  options.store.record_atime = !has("noatime");
  options.store.record_directory_atime = !has("nodiratime");
  const tiering::CacheOptions& cache = options.store.engine.cache;
  if (cache.fixed_split && cache.policy == tiering::CachePolicy::kBlock) {
    return Status(EINVAL, "cache_split divides the adaptive cache; leave out cache=block");
  }
  return options;
}

std::string MountOptionsHelp() {
  std::string help = "Mount options:\n";
  for (const OptionSpec& spec : OptionSpecs()) {
    if (spec.help.empty()) continue;
    const std::string form =
        fmt::format("{}{}{}", spec.name, spec.value.empty() ? "" : "=", spec.value);
    help += fmt::format("  {:<25}{}\n", form, spec.help);
  }
  for (const std::string_view name : TechniqueNames()) help += fmt::format("{:29}{}\n", "", name);
  return help +
         "\nSIZE is like 512M, 10G, 10GiB, 1.5T or 80%, and TIME like 90s, 30m, 1h30m or 2d.\n"
         "Options for mount(8) and systemd, such as nofail and x-*, are accepted and ignored.";
}

Result<uint64_t> ChooseFastSize(const Size& wanted, uint64_t filesystem_bytes) {
  const uint64_t bytes = wanted.Of(filesystem_bytes);
  if (bytes < tiering::kMinFastSizeBytes) {
    return Error(EINVAL, "a fast tier of {} is too small; give fast_size=128M or more",
                 FormatBytes(bytes));
  }
  return bytes;
}

Result<uint64_t> ChooseCacheSize(const std::optional<Size>& wanted, uint64_t memory_bytes) {
  if (!wanted) return std::clamp(RoundDown(memory_bytes / 100 * 3, kMiB), 32 * kMiB, kGiB);
  const uint64_t bytes = wanted->Of(memory_bytes);
  if (bytes < kMinCacheBytes) {
    return Error(EINVAL, "a cache of {} is too small; give cache_size=1M or more",
                 FormatBytes(bytes));
  }
  if (bytes > memory_bytes) {
    return Error(EINVAL, "a cache of {} is more than this machine's {}; give a smaller cache_size",
                 FormatBytes(bytes), FormatBytes(memory_bytes));
  }
  return bytes;
}

Result<StoreDirectories> SplitSource(const std::string& source, const std::string& slow_option) {
  if (!slow_option.empty()) return StoreDirectories{source, slow_option};
  // Paths such as those under /dev/disk/by-path have colons of their own, but not before a slash.
  const std::string_view separator = source.find(":/") != std::string::npos ? ":/" : ":";
  const size_t colon = source.find(separator);
  if (colon == std::string::npos || colon == 0 || colon + 1 == source.size() ||
      colon != source.rfind(separator)) {
    return Error(EINVAL,
                 "the source {} is not FAST:SLOW; write it so, or as FAST with -o slow=SLOW",
                 Quoted(source));
  }
  return StoreDirectories{source.substr(0, colon), source.substr(colon + 1)};
}

}  // namespace hotrapfs::mount
