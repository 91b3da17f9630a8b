// What is installed, and whether its documents agree with the program.
#include <algorithm>
#include <filesystem>
#include <iterator>
#include <set>
#include <sstream>

#include "mount/stats/figure_table.h"
#include "tests/mount/fixtures.h"

namespace hotrapfs::test {
namespace {

namespace fs = std::filesystem;

const std::string kSourceDirectory = HOTRAPFS_SOURCE_DIR;
const std::string kBuildDirectory = HOTRAPFS_BUILD_DIR;

using WordSet = std::set<std::string>;

// In lower case, with one space for each run of white space.
std::string Flattened(const std::string& text) {
  std::string flat;
  std::istringstream words(text);
  for (std::string word; words >> word;) flat += word + " ";
  std::transform(flat.begin(), flat.end(), flat.begin(), [](char c) { return std::tolower(c); });
  return flat.substr(0, flat.size() - 1);
}

WordSet Matches(const std::string& pattern, const std::string& text) {
  const std::vector<std::string> lines =
      Lines(MustExecute({"grep", "-oPe", pattern}, {.input = text}));
  return {lines.begin(), lines.end()};
}

WordSet CommandNames() {
  return Matches(R"(^  hotrapfs \K[a-z]+( [a-z]+)?)", MustHotrapfs({"--help"}));
}

WordSet MountOptionNames() { return Matches(R"(^  \K[a-z_]+)", MustHotrapfs({"mount", "--help"})); }

TEST(Manual, AgreesWithHelp) {
  const Outcome rendered = Execute({"env", "LC_ALL=C", "MANWIDTH=1000", "man", "--warnings", "-l",
                                    kSourceDirectory + "/packaging/hotrapfs.8"});
  ASSERT_TRUE(Succeeded(rendered));
  EXPECT_EQ(rendered.err, "");
  const std::string& page = rendered.out;
  const std::string flat_page = Flattened(page);

  std::string help = MustHotrapfs({"--help"});
  EXPECT_EQ(Matches(R"(^ +\Khotrapfs \S.*(MOUNTPOINT|PATH\.\.\.|NAME\S+|SLOW|DEST\w*)$)", page),
            Matches(R"(^  \Khotrapfs .*)", help));
  ASSERT_GE(CommandNames().size(), 14);
  for (const std::string& command : CommandNames()) {
    std::istringstream name(command + " --help");
    const std::string own = MustHotrapfs({std::istream_iterator<std::string>(name), {}});
    EXPECT_TRUE(Contains(flat_page, Flattened(command + " " + Lines(own)[0])));
    help += own;
  }
  EXPECT_EQ(Matches("--[a-z]+", page), Matches("--[a-z]+", help));
  for (const std::string& text : Matches(R"(^  -\S+( [A-Z]+)? +\K.*)", help)) {
    EXPECT_TRUE(Contains(flat_page, Flattened(text)));
  }

  const size_t start = page.find("MOUNT OPTIONS");
  const std::string section = page.substr(start, page.find("FSTAB") - start);
  EXPECT_EQ(Matches(R"(^ {7}\K[a-z_]+)", section), MountOptionNames());
  for (const std::string& line :
       Matches(R"(^(  | {29})\K[a-z].*)", MustHotrapfs({"help", "mount"}))) {
    EXPECT_TRUE(Contains(Flattened(section), Flattened(line)));
  }
}

TEST(Manual, TheOperatingGuideHasEveryCommandOptionAndField) {
  const std::string guide = ReadFile(kSourceDirectory + "/docs/operating.md");
  for (const std::string& name : CommandNames())
    EXPECT_TRUE(guide.find("`" + name) != std::string::npos) << name;
  for (const std::string& name : MountOptionNames())
    EXPECT_TRUE(guide.find("`" + name) != std::string::npos) << name;
  for (const mount::FigureSpec& spec : mount::FigureTable()) {
    EXPECT_TRUE(guide.find(fmt::format("`{}`", spec.name)) != std::string::npos) << spec.name;
  }
}

TEST(Completion, OffersCommandsFlagsAndMountOptions) {
  const auto complete = [](const Command& words) {
    Command command = {"bash", "-c", R"(source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
                                        _hotrapfs "$1" "${@: -1}" "${@: -2:1}"; echo "${COMPREPLY[@]}")",
                       kSourceDirectory + "/packaging/hotrapfs.bash", Binary()};
    command.insert(command.end(), words.begin(), words.end());
    return MustExecute(command);
  };
  EXPECT_EQ(complete({"un"}), "unmount unpin\n");
  EXPECT_EQ(complete({"check", "--"}), "--help --deep --repair --dry-run --memory\n");
  EXPECT_EQ(complete({"sn"}), "snapshot\n");
  EXPECT_EQ(complete({"snapshot", ""}), "create list delete\n");
  EXPECT_EQ(complete({"snapshot", "list", "--"}), "--help --json\n");
  EXPECT_EQ(complete({"mount", "-o", "ro,fa"}), "ro,fast_size=\n");
  EXPECT_EQ(complete({"where", "fi"}), "\n");
}

void ExpectInstalledAndWorking(const std::string& prefix) {
  EXPECT_TRUE(fs::exists(prefix + "/share/man/man8/hotrapfs.8"));
  EXPECT_TRUE(fs::exists(prefix + "/share/bash-completion/completions/hotrapfs"));
  EXPECT_TRUE(fs::exists(prefix + "/sbin/umount.fuse.hotrapfs"));
  EXPECT_TRUE(fs::exists(prefix + "/sbin/mount.fuseblk.hotrapfs"));
  const std::string program = prefix + "/bin/hotrapfs";
  MountedStore store(Layout{.mount = false});
  const auto run = [&](Command words) {
    words.insert(words.begin(), program);
    return MustExecute(words, {.directory = store.scratch().path()});
  };
  run({"mount", "fast", "slow", "mnt", "-o", "fast_size=128M"});
  store.Adopt();
  EXPECT_EQ(fs::read_symlink("/proc/" + std::to_string(store.pid()) + "/exe"), program);
  const FileSet files{store.path("d"), 50, 20 * kKiB};
  files.Write();
  run({"evict", "mnt"});
  EXPECT_EQ(run({"where", "mnt/d/9"}), "slow  mnt/d/9\n");
  EXPECT_TRUE(Eventually([&] {
    DropCachedPages(files.Path(9));
    EXPECT_EQ(ReadFile(files.Path(9)), files.Bytes(9));
    return run({"where", "mnt/d/9"}).starts_with("fast");
  }));
  run({"unmount", "mnt"});
  run({"check", "--deep", "fast", "slow"});
}

TEST(Package, TheInstalledProgramDoesItsJob) {
  const ScratchDirectory prefix;
  MustExecute({"cmake", "--install", kBuildDirectory, "--prefix", prefix.path()});
  ExpectInstalledAndWorking(prefix.path());
}

TEST(Package, TheDebNamesItsDependenciesAndDoesItsJob) {
  const ScratchDirectory scratch;
  // With a Makefile generator, cpack would first build every other target.
  MustExecute({"cpack", "--config", kBuildDirectory + "/CPackConfig.cmake", "-B", scratch.path(),
               "-D", "CPACK_CMAKE_GENERATOR=Ninja", "-D", "CPACK_DEBIAN_FILE_NAME=hotrapfs.deb"});
  const std::string deb = scratch.path() + "/hotrapfs.deb";
  const std::string depends = MustExecute({"dpkg-deb", "--field", deb, "Depends"});
  for (const char* package : {"fuse3,", "libfuse3-", "librocksdb", "libssl3", "libspdlog"}) {
    EXPECT_TRUE(Contains(depends, package));
  }
  MustExecute({"dpkg-deb", "--extract", deb, scratch.Subdirectory("root")});
  ExpectInstalledAndWorking(scratch.path() + "/root/usr");
}

TEST(Demo, ShowsFilesComingBackAndLeavesNothingBehind) {
  const ScratchDirectory scratch;
  const Outcome outcome = Execute({"env", "HOTRAPFS=" + Binary(), "TMPDIR=" + scratch.path(),
                                   kSourceDirectory + "/tools/demo", "/usr/include/linux"});
  ASSERT_TRUE(Succeeded(outcome));
  const WordSet went = Matches(R"(^slow  \Ktree/\S+)", outcome.out);
  EXPECT_EQ(went.size(), 5);
  EXPECT_EQ(Matches(R"(^fast  \Ktree/\S+)", outcome.out), went);
  EXPECT_TRUE(fs::is_empty(scratch.path()));
}

}  // namespace
}  // namespace hotrapfs::test
