#pragma once

#include <cstdint>
#include <string>

#include "tools/bench/engine/clients.h"
#include "tools/bench/engine/record_store.h"
#include "tools/bench/load/figures.h"
#include "tools/bench/load/skew.h"

namespace hotrapfs::bench {

struct Experiment {
  StoreSpec spec;
  std::string slow_disk_file;  // for SetDelays
  uint64_t records = 0;
  uint64_t threads = 0;
  Mix mix;
  Skew skew;
  uint64_t warm_reads = 0;
  double seconds = 0;
  bool bulk_writer = false;  // one more thread inserts as fast as the store lets it
};

// Warms up with the slow disk's delays off, lets background work end, and measures with them on.
void MeasureMix(RecordStore& store, const Experiment& experiment, Figures& figures);

// The paper's seven stages, of `warm_reads` each, with the delays off. Prints a line for each
// tenth of a stage.
void TraceMovingHotspot(RecordStore& store, const Experiment& experiment);

// One thread reads records from the oldest on. They are shuffled within each `group`, as name order
// shuffles the files of a directory.
void MeasureSweep(RecordStore& store, const Experiment& experiment, uint64_t group,
                  Figures& figures);

}  // namespace hotrapfs::bench
