// Loads or measures one key-value store across two directories, and prints JSON.
#include <absl/flags/flag.h>
#include <absl/flags/parse.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>

#include "base/text.h"
#include "base/units.h"
#include "tiering/object_id.h"
#include "tools/bench/engine/experiments.h"
#include "tools/bench/load/disk.h"
#include "tools/bench/load/fatal.h"

ABSL_FLAG(std::string, system, "hotrapfs", "hotrapfs, rocksdb-tiered or rocksdb-fast");
ABSL_FLAG(std::vector<std::string>, off, {}, "techniques of hotrapfs to switch off");
ABSL_FLAG(std::string, slow_disk, "", "bench_slow_disk's file, to switch its delays");
ABSL_FLAG(uint64_t, fast_mib, 32, "the fast size");
ABSL_FLAG(uint64_t, cache_mib, 2, "the DRAM cache");
ABSL_FLAG(uint64_t, record_bytes, 1024, "the size of each record");
ABSL_FLAG(uint64_t, data_multiple, 10, "the loaded data, in fast sizes");
ABSL_FLAG(uint64_t, threads, 16, "clients");
ABSL_FLAG(std::string, mix, "RO", "RO, RW, WH or UH");
ABSL_FLAG(std::string, skew, "hotspot", "hotspot, zipf or uniform");
ABSL_FLAG(double, hot, 5, "the percentage of records that get 95% of a hotspot's operations");
ABSL_FLAG(bool, clustered, false, "hot records are neighbours");
ABSL_FLAG(double, warm, 0.4, "reads for each record, to warm up or in each stage");
ABSL_FLAG(double, seconds, 3, "how long to measure");
ABSL_FLAG(bool, bulk_writer, false, "mix: another thread inserts at full speed");
ABSL_FLAG(bool, time_open, false, "open the store with the slow disk's delays on");
ABSL_FLAG(uint64_t, group, 1, "sweep: shuffle within groups of this many records");

namespace hotrapfs::bench {
namespace {

Experiment FromFlags(const std::string& fast_directory, const std::string& slow_directory) {
  using absl::GetFlag;
  const StoreSpec spec{.fast_directory = fast_directory,
                       .slow_directory = slow_directory,
                       .fast_size_bytes = GetFlag(FLAGS_fast_mib) * kMiB,
                       .cache_bytes = GetFlag(FLAGS_cache_mib) * kMiB,
                       .record_bytes = GetFlag(FLAGS_record_bytes),
                       .techniques_off = GetFlag(FLAGS_off)};
  if (spec.record_bytes == 0 || spec.record_bytes > tiering::kMaxObjectBytes) {
    Fatal(fmt::format("--record_bytes must be from 1 to {}", tiering::kMaxObjectBytes));
  }
  if (GetFlag(FLAGS_group) == 0 || !(GetFlag(FLAGS_warm) >= 0)) {
    Fatal("--group must be positive, and --warm must not be negative");
  }
  const uint64_t records = GetFlag(FLAGS_data_multiple) * spec.fast_size_bytes / spec.record_bytes;
  return {.spec = spec,
          .slow_disk_file = GetFlag(FLAGS_slow_disk),
          .records = records,
          .threads = GetFlag(FLAGS_threads),
          .mix = Mix::Named(GetFlag(FLAGS_mix)),
          .skew = {.name = GetFlag(FLAGS_skew),
                   .hot_percent = GetFlag(FLAGS_hot),
                   .clustered = GetFlag(FLAGS_clustered)},
          .warm_reads = static_cast<uint64_t>(GetFlag(FLAGS_warm) * records),
          .seconds = GetFlag(FLAGS_seconds),
          .bulk_writer = GetFlag(FLAGS_bulk_writer)};
}

std::unique_ptr<RecordStore> OpenSystem(const std::string& system, const StoreSpec& spec) {
  if (system == "hotrapfs") return OpenEngine(spec);
  if (system == "rocksdb-tiered") return OpenRocksDb(spec, /*tiered=*/true);
  if (system == "rocksdb-fast") return OpenRocksDb(spec, /*tiered=*/false);
  Fatal(fmt::format("{} is not hotrapfs, rocksdb-tiered or rocksdb-fast", Quoted(system)));
}

void RunExperiment(const std::string& verb, const Experiment& experiment) {
  if (verb != "load" && verb != "mix" && verb != "stages" && verb != "sweep") {
    Fatal(fmt::format("{} is not load, mix, stages or sweep", Quoted(verb)));
  }
  SetDelays(experiment.slow_disk_file, absl::GetFlag(FLAGS_time_open));
  const Stopwatch watch;
  const auto store = OpenSystem(absl::GetFlag(FLAGS_system), experiment.spec);
  Figures figures;
  figures.Add("open_seconds", watch.seconds())
      .Add("records", experiment.records)
      .Add("record_bytes", experiment.spec.record_bytes)
      .Add("fast_size_bytes", experiment.spec.fast_size_bytes)
      .Add("cache_bytes", experiment.spec.cache_bytes);
  if (verb == "stages") return TraceMovingHotspot(*store, experiment);
  if (verb == "mix") {
    MeasureMix(*store, experiment, figures);
  } else if (verb == "sweep") {
    MeasureSweep(*store, experiment, absl::GetFlag(FLAGS_group), figures);
  } else {
    store->Load(experiment.records);
    store->Settle();
    figures.Add("seconds", watch.seconds());
  }
  store->AddCounters(figures);
  figures.Print();
}

}  // namespace
}  // namespace hotrapfs::bench

int main(int argc, char** argv) {
  const std::vector<char*> words = absl::ParseCommandLine(argc, argv);
  if (words.size() != 4) {
    hotrapfs::bench::Fatal("usage: load|mix|stages|sweep FAST SLOW; see --helpfull");
  }
  spdlog::set_default_logger(spdlog::stderr_logger_mt("engine"));
  hotrapfs::bench::RunExperiment(words[1], hotrapfs::bench::FromFlags(words[2], words[3]));
}
