// Runs traces and synthetic loads through the policy of the fast tier, and prints a table of its
// misses and writes beside those of LRU, ARC and S3-FIFO with the whole fast size as their room.
#include <absl/flags/flag.h>
#include <absl/flags/parse.h>
#include <absl/strings/numbers.h>

#include <algorithm>
#include <filesystem>

#include "base/text.h"
#include "base/units.h"
#include "tiering/object_id.h"
#include "tools/bench/load/fatal.h"
#include "tools/heat_sim/loads.h"
#include "tools/heat_sim/peers.h"
#include "tools/heat_sim/simulated_store.h"

ABSL_FLAG(std::vector<std::string>, times, std::vector<std::string>({"5", "10", "20"}),
          "the sizes of all files together, in fast sizes; no file is above 128 KiB");
ABSL_FLAG(uint32_t, fast_mib, 128, "the fast size");
ABSL_FLAG(bool, full, false, "start with a fast tier that is full of files just written");
ABSL_FLAG(bool, hinted_cache, true, "promote files on trial");
ABSL_FLAG(uint64_t, reads, 0, "stop after this many reads of each load");

namespace hotrapfs::sim {
namespace {

constexpr uint32_t kLeastFastMib = 16;

void PrintRow(const std::string& name, const Load& load, double times) {
  const uint64_t fast_size_bytes = absl::GetFlag(FLAGS_fast_mib) * kMiB;
  const auto file_bytes = static_cast<uint32_t>(
      std::clamp<double>(fast_size_bytes * times / load.files, 1, tiering::kMaxObjectBytes));
  SimulatedStore store({fast_size_bytes, load.files, file_bytes, absl::GetFlag(FLAGS_full),
                        absl::GetFlag(FLAGS_hinted_cache)});
  for (const uint32_t file : load.reads) store.Read(file);

  const uint64_t room = fast_size_bytes / file_bytes;
  const double lru = LruMisses(load.reads, room);
  const double arc = ArcMisses(load.reads, room);
  const double s3fifo = S3FifoMisses(load.reads, room);
  const SimulatedStore::Totals& ours = store.totals();
  const double reads = load.reads.size();
  fmt::print("| {} | {:g} | {:.4f} | {:.4f} | {:.4f} | {:.4f} | {:.3f} | {:.2f} |\n",
             Escaped(std::filesystem::path(name).stem().string()), times, ours.misses / reads,
             lru / reads, arc / reads, s3fifo / reads, ours.misses / std::min({lru, arc, s3fifo}),
             (ours.promoted + ours.retained) / lru);
}

std::vector<double> TimesFromFlag() {
  std::vector<double> all;
  for (const std::string& word : absl::GetFlag(FLAGS_times)) {
    if (!absl::SimpleAtod(word, &all.emplace_back()) || !(all.back() > 0)) {
      bench::Fatal(fmt::format("--times: {} is not a positive number", Quoted(word)));
    }
  }
  return all;
}

void Run(std::span<char* const> names) {
  if (names.empty()) {
    bench::Fatal(fmt::format("name traces, or any of {}; see --helpfull", kSyntheticNames));
  }
  if (absl::GetFlag(FLAGS_fast_mib) < kLeastFastMib) {
    bench::Fatal(fmt::format("--fast_mib must be at least {}", kLeastFastMib));
  }
  const std::vector<double> all_times = TimesFromFlag();
  fmt::print(
      "| load | times | misses per read | LRU | ARC | S3-FIFO | against the best | writes against "
      "LRU's |\n|---|---:|---:|---:|---:|---:|---:|---:|\n");
  for (const std::string name : names) {
    Load load = LoadNamed(name);
    if (const uint64_t most = absl::GetFlag(FLAGS_reads); most != 0 && most < load.reads.size()) {
      load.reads.resize(most);
    }
    for (const double times : all_times) PrintRow(name, load, times);
  }
}

}  // namespace
}  // namespace hotrapfs::sim

int main(int argc, char** argv) {
  const std::vector<char*> words = absl::ParseCommandLine(argc, argv);
  hotrapfs::sim::Run(std::span(words).subspan(1));
}
