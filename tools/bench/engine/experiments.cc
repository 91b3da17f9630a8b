#include "tools/bench/engine/experiments.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <numeric>

#include "base/units.h"
#include "tools/bench/load/disk.h"

namespace hotrapfs::bench {
namespace {

// Until the slow disk's queue has filled, clients run ahead of their steady pace.
constexpr std::chrono::milliseconds kLeadIn(250);
constexpr std::chrono::milliseconds kSpaceSamplePeriod(100);
constexpr uint64_t kBulkInsertBytes = 256 * kKiB;

Clients::Plan PlanOf(const Experiment& experiment, uint64_t seed, uint64_t reads = 0) {
  Clients::Plan plan{.mix = experiment.mix,
                     .record_bytes = experiment.spec.record_bytes,
                     .threads = experiment.threads,
                     .seed = seed};
  if (reads != 0) plan.operations = reads / experiment.mix.reads();
  return plan;
}

void WarmUp(RecordStore& store, const Picker& picker, const Experiment& experiment) {
  uint64_t reads = experiment.warm_reads;
  if (!store.learns_from_reads()) {
    // It gets all the writes, but only as many reads as would fill its cache with blocks twice.
    const uint64_t cache_reads = std::min(reads, 2 * experiment.spec.cache_bytes / (4 * kKiB));
    if (reads > cache_reads) {
      Clients::Plan writes = PlanOf(experiment, 1, reads - cache_reads);
      writes.skip_reads = true;
      Clients(store, picker, writes).Wait();
      store.Settle();
    }
    reads = cache_reads;
  }
  if (reads != 0) Clients(store, picker, PlanOf(experiment, 2, reads)).Wait();
  store.Settle();
}

// Waits for `experiment.seconds`, and meanwhile samples how full the fast directory is.
void WatchSpace(const Experiment& experiment, Figures& figures) {
  std::vector<double> shares;
  const Stopwatch watch;
  do {
    std::this_thread::sleep_for(kSpaceSamplePeriod);
    // One walk may count both a file and the one that replaces it.
    const std::string& directory = experiment.spec.fast_directory;
    const uint64_t bytes = std::min(SpaceUsedBy(directory), SpaceUsedBy(directory));
    shares.push_back(static_cast<double>(bytes) / experiment.spec.fast_size_bytes);
  } while (watch.seconds() < experiment.seconds);
  figures.Add("fast_share_mean", std::reduce(shares.begin(), shares.end()) / shares.size())
      .Add("fast_share_least", *std::min_element(shares.begin(), shares.end()))
      .Add("fast_share_most", *std::max_element(shares.begin(), shares.end()));
}

}  // namespace

void MeasureMix(RecordStore& store, const Experiment& experiment, Figures& figures) {
  const StoreSpec& spec = experiment.spec;
  const Picker picker(experiment.records, experiment.skew);
  const DiskCounters fast_at_start = CountersOf(spec.fast_directory);
  const Stopwatch warming;
  SetDelays(experiment.slow_disk_file, false);
  WarmUp(store, picker, experiment);
  figures.Add("warm_seconds", warming.seconds());
  SetDelays(experiment.slow_disk_file, true);

  std::jthread bulk_writer;
  if (experiment.bulk_writer) {
    bulk_writer = std::jthread([&](const std::stop_token& stop) {
      while (!stop.stop_requested()) store.Insert(kBulkInsertBytes / spec.record_bytes);
    });
  }
  Clients clients(store, picker, PlanOf(experiment, 3));
  std::this_thread::sleep_for(kLeadIn);
  const DiskCounters slow_before = CountersOf(spec.slow_directory);
  const uint64_t operations_before = clients.operations();
  const uint64_t reads_before = clients.reads();
  const Stopwatch watch;
  WatchSpace(experiment, figures);
  const double seconds = watch.seconds();
  const auto operations = static_cast<double>(clients.operations() - operations_before);
  const auto reads = static_cast<double>(clients.reads() - reads_before);
  const DiskCounters slow = CountersOf(spec.slow_directory) - slow_before;

  figures.AddLatencies(clients.Stop())
      .Add("seconds", seconds)
      .Add("ops_per_s", operations / seconds)
      .Add("slow_reads_per_read", slow.reads / reads)
      .Add("slow_written_mib_per_s", slow.written_bytes / seconds / kMiB)
      .Add("fast_written_bytes", (CountersOf(spec.fast_directory) - fast_at_start).written_bytes);
  SetDelays(experiment.slow_disk_file, false);
}

void TraceMovingHotspot(RecordStore& store, const Experiment& experiment) {
  constexpr uint64_t kSamplesPerStage = 10;
  const std::array<Skew, 7> stages = {{{.name = "uniform"},
                                       {.hot_percent = 1},
                                       {.hot_percent = 3},
                                       {.hot_percent = 5},
                                       {.hot_percent = 5, .first_percent = 5},
                                       {.hot_percent = 4, .first_percent = 5},
                                       {.hot_percent = 2, .first_percent = 5}}};
  const StoreSpec& spec = experiment.spec;
  SetDelays(experiment.slow_disk_file, false);
  uint64_t sample = 0;
  for (const Skew& stage : stages) {
    const Picker picker(experiment.records, stage);
    const double hot_share = stage.name == "hotspot" ? stage.hot_percent / 100 : 0;
    for (uint64_t i = 0; i < kSamplesPerStage; ++i) {
      const DiskCounters before = CountersOf(spec.slow_directory);
      Clients clients(store, picker,
                      PlanOf(experiment, ++sample, experiment.warm_reads / kSamplesPerStage + 1));
      clients.Wait();
      const DiskCounters slow = CountersOf(spec.slow_directory) - before;
      // Without delays the reads outrun promotion, which waits for timers.
      store.Settle();
      Figures figures;
      figures.Add("stages", static_cast<double>(sample) / kSamplesPerStage)
          .Add("slow_reads_per_read", static_cast<double>(slow.reads) / clients.reads())
          .Add("hotspot_bytes", hot_share * experiment.records * spec.record_bytes);
      store.AddCounters(figures);
      figures.Print();
    }
  }
}

void MeasureSweep(RecordStore& store, const Experiment& experiment, uint64_t group,
                  Figures& figures) {
  // The newer half may be on the fast tier.
  std::vector<uint64_t> keys(RoundDown(experiment.records / 2, group));
  std::iota(keys.begin(), keys.end(), 0);
  std::mt19937_64 random(1);
  for (auto first = keys.begin(); first != keys.end(); first += group) {
    std::shuffle(first, first + group, random);
  }
  SetDelays(experiment.slow_disk_file, true);
  const DiskCounters before = CountersOf(experiment.spec.slow_directory);
  const Stopwatch watch;
  uint64_t reads = 0;
  while (reads < keys.size() && watch.seconds() < experiment.seconds) {
    ReadAndCheck(store, keys[reads++], experiment.spec.record_bytes);
  }
  const double seconds = watch.seconds();
  const DiskCounters slow = CountersOf(experiment.spec.slow_directory) - before;
  figures.Add("seconds", seconds)
      .Add("ops_per_s", reads / seconds)
      .Add("slow_reads_per_read", static_cast<double>(slow.reads) / reads)
      .Add("slow_bytes_per_byte",
           static_cast<double>(slow.read_bytes) / (reads * experiment.spec.record_bytes));
  SetDelays(experiment.slow_disk_file, false);
}

}  // namespace hotrapfs::bench
