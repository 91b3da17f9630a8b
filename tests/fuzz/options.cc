// What people type, and the kernel's table of mounts.

#include <algorithm>
#include <string>

#include "base/text.h"
#include "base/units.h"
#include "mount/options/mount_options.h"
#include "mount/system/mount_table.h"
#include "mount/text/quantities.h"
#include "tests/fuzz/fuzz.h"

namespace hotrapfs::mount {
namespace {

// Whatever was typed, a refusal is one line that cannot command a terminal.
template <typename T>
bool Accepted(const Result<T>& result) {
  if (result.ok()) return true;
  const std::string message = result.status().message();
  REQUIRE(std::none_of(message.begin(), message.end(),
                       [](unsigned char c) { return c < ' ' || c == 0x7f; }));
  return false;
}

void FuzzQuantities(std::string_view text) {
  if (const Result<Size> size = ParseSize(text); Accepted(size)) {
    REQUIRE(size->fraction == 0 || size->Of(kTiB) <= kTiB);
    Accepted(ChooseCacheSize(*size, kTiB));
    Accepted(ChooseFastSize(*size, UINT64_MAX));
  }
  if (const Result<double> share = ParsePercentage(text); Accepted(share)) {
    REQUIRE(*share >= 0 && *share <= 1);
  }
  if (const auto duration = ParseDuration(text); Accepted(duration)) {
    REQUIRE(duration->count() > 0);
    REQUIRE(ParseDuration(FormatDuration(*duration)).ok());
  }
}

void FuzzOptions(const std::string& text) {
  Accepted(SplitSource(text, ""));
  const Result<MountOptions> options = ParseMountOptions({text}, /*as_root=*/false);
  if (!Accepted(options)) return;
  // These are joined with commas for the kernel.
  for (const std::string& flag : options->kernel) {
    REQUIRE(flag.find(',') == std::string::npos && flag != "dev" && flag != "suid");
    REQUIRE(std::count(options->kernel.begin(), options->kernel.end(), flag) == 1);
  }
}

}  // namespace
}  // namespace hotrapfs::mount

void Fuzz(std::string_view input) {
  namespace mount = hotrapfs::mount;
  mount::FuzzQuantities(input);
  mount::FuzzOptions(std::string(input));
  for (const mount::MountEntry& entry : mount::ParseMountTable(input)) {
    REQUIRE(entry.Option("user_id").value_or("").size() <= entry.options.size());
  }
  REQUIRE(hotrapfs::Escaped(input).find('\n') == std::string::npos);
}
