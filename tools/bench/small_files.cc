// A small-file load for any directory. Every byte read is checked against what was written.
// Prints one line of JSON, or exits with 1 at the first failed call or wrong byte.
#include <absl/flags/flag.h>
#include <absl/flags/parse.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <functional>
#include <memory>
#include <numeric>
#include <string>
#include <thread>
#include <vector>

#include "base/text.h"
#include "base/unique_fd.h"
#include "base/units.h"
#include "tools/bench/load/content.h"
#include "tools/bench/load/fatal.h"
#include "tools/bench/load/figures.h"
#include "tools/bench/load/skew.h"

ABSL_FLAG(uint64_t, files, 100'000, "how many files to work on");
ABSL_FLAG(uint64_t, first, 0, "the number of the first");
ABSL_FLAG(uint64_t, per_directory, 1000, "files in each directory");
ABSL_FLAG(uint64_t, size, 4096, "the mean size; sizes spread evenly from 0.5 to 1.5 times it");
ABSL_FLAG(uint64_t, threads, 2, "each takes a stretch of the work");
ABSL_FLAG(uint64_t, ops, 100'000, "read: reads in all");
ABSL_FLAG(std::string, skew, "hotspot", "read: hotspot, zipf or uniform");
ABSL_FLAG(double, hot, 5, "read: the percentage of files that get 95% of hotspot reads");
ABSL_FLAG(uint64_t, shift, 0, "read: picks another, disjoint, hot set");
ABSL_FLAG(uint64_t, seed, 1, "read: picks another sequence of reads");
ABSL_FLAG(bool, direct, true, "read: O_DIRECT, so that the page cache hides nothing");

namespace hotrapfs::bench {
namespace {

constexpr uint64_t kPageBytes = 4096;

class FileSet {
 public:
  explicit FileSet(std::string root) : root_(std::move(root)) {}

  void MakeDirectories(uint64_t first, uint64_t last) const {
    for (uint64_t number = first / per_directory_; number <= last / per_directory_; ++number) {
      const std::string path = fmt::format("{}/d{}", root_, number);
      Check(mkdir(path.c_str(), 0755) == 0 || errno == EEXIST, "mkdir", path);
    }
  }

  void Create(uint64_t file) const {
    const std::string path = PathOf(file);
    UniqueFd fd(open(path.c_str(), O_CREAT | O_WRONLY | O_TRUNC, 0644));
    Check(fd.valid(), "create", path);
    for (std::string_view rest = ContentOf(file); !rest.empty();) {
      const ssize_t written = write(fd.get(), rest.data(), rest.size());
      Check(written > 0, "write", path);
      rest.remove_prefix(written);
    }
    Check(close(fd.release()) == 0, "close", path);
  }

  void Read(uint64_t file, int flags) const {
    thread_local const std::unique_ptr<char, decltype(&std::free)> buffer(
        static_cast<char*>(std::aligned_alloc(kPageBytes, RoundUp(2 * mean_bytes_, kPageBytes))),
        &std::free);
    const std::string path = PathOf(file);
    const UniqueFd fd(open(path.c_str(), O_RDONLY | flags));
    Check(fd.valid(), "open", path);
    const ssize_t size = read(fd.get(), buffer.get(), RoundUp(SizeOf(file) + 1, kPageBytes));
    Check(size >= 0, "read", path);
    if (std::string_view(buffer.get(), size) != ContentOf(file)) {
      Fatal(fmt::format("{} does not hold what was written", Quoted(path)));
    }
  }

  void Stat(uint64_t file) const {
    const std::string path = PathOf(file);
    struct stat status {};
    Check(stat(path.c_str(), &status) == 0, "stat", path);
    if (static_cast<uint64_t>(status.st_size) != SizeOf(file)) {
      Fatal(fmt::format("{} has the wrong size", Quoted(path)));
    }
  }

  void Delete(uint64_t file) const {
    const std::string path = PathOf(file);
    Check(unlink(path.c_str()) == 0, "unlink", path);
  }

 private:
  static void Check(bool ok, const char* call, const std::string& path) {
    if (!ok) OrDie(Status(errno).In(fmt::format("{} {}", call, Quoted(path))));
  }

  std::string PathOf(uint64_t file) const {
    return fmt::format("{}/d{}/f{}", root_, file / per_directory_, file);
  }
  uint64_t SizeOf(uint64_t file) const { return mean_bytes_ / 2 + Scramble(file) % mean_bytes_; }
  std::string_view ContentOf(uint64_t file) const { return ThreadContent(file, SizeOf(file)); }

  const std::string root_;
  const uint64_t mean_bytes_ = absl::GetFlag(FLAGS_size);
  const uint64_t per_directory_ = absl::GetFlag(FLAGS_per_directory);
};

std::vector<uint64_t> SkewedReads(const std::vector<uint64_t>& files) {
  const double hot = absl::GetFlag(FLAGS_hot);
  const Picker picker(files.size(), {.name = absl::GetFlag(FLAGS_skew),
                                     .hot_percent = hot,
                                     .first_percent = hot * absl::GetFlag(FLAGS_shift)});
  std::mt19937_64 random(absl::GetFlag(FLAGS_seed));
  std::vector<uint64_t> reads(absl::GetFlag(FLAGS_ops));
  for (uint64_t& file : reads) file = files[picker.Pick(random)];
  return reads;
}

void TimeEach(const std::vector<uint64_t>& files, const std::function<void(uint64_t)>& operation) {
  const size_t threads = absl::GetFlag(FLAGS_threads);
  std::vector<float> microseconds(files.size());
  const Stopwatch all;
  std::vector<std::jthread> pool;
  for (size_t thread = 0; thread < threads; ++thread) {
    pool.emplace_back([&, thread] {
      const size_t end = files.size() * (thread + 1) / threads;
      for (size_t i = files.size() * thread / threads; i < end; ++i) {
        const Stopwatch one;
        operation(files[i]);
        microseconds[i] = static_cast<float>(one.seconds() * 1e6);
      }
    });
  }
  pool.clear();
  const double seconds = all.seconds();
  Figures()
      .Add("ops", files.size())
      .Add("seconds", seconds)
      .Add("ops_per_s", files.size() / seconds)
      .AddLatencies(std::move(microseconds))
      .Print();
}

void RunVerb(const std::string& verb, const FileSet& set) {
  for (const auto* flag : {&FLAGS_files, &FLAGS_per_directory, &FLAGS_size, &FLAGS_threads}) {
    if (absl::GetFlag(*flag) == 0)
      Fatal(fmt::format("--{} must not be 0", std::string(flag->Name())));
  }
  std::vector<uint64_t> files(absl::GetFlag(FLAGS_files));
  std::iota(files.begin(), files.end(), absl::GetFlag(FLAGS_first));
  if (verb == "create") {
    set.MakeDirectories(files.front(), files.back());
    TimeEach(files, [&](uint64_t file) { set.Create(file); });
  } else if (verb == "stat") {
    TimeEach(files, [&](uint64_t file) { set.Stat(file); });
  } else if (verb == "verify") {
    TimeEach(files, [&](uint64_t file) { set.Read(file, 0); });
  } else if (verb == "read") {
    const int flags = absl::GetFlag(FLAGS_direct) ? O_DIRECT : 0;
    TimeEach(SkewedReads(files), [&](uint64_t file) { set.Read(file, flags); });
  } else if (verb == "delete") {
    TimeEach(files, [&](uint64_t file) { set.Delete(file); });
  } else {
    Fatal(fmt::format("{} is not create, stat, verify, read or delete", Quoted(verb)));
  }
}

}  // namespace
}  // namespace hotrapfs::bench

int main(int argc, char** argv) {
  const std::vector<char*> words = absl::ParseCommandLine(argc, argv);
  if (words.size() != 3) {
    hotrapfs::bench::Fatal("usage: create|stat|verify|read|delete DIRECTORY; see --helpfull");
  }
  hotrapfs::bench::RunVerb(words[1], hotrapfs::bench::FileSet(words[2]));
}
