#pragma once

#include <atomic>
#include <cstdint>
#include <string>
#include <thread>
#include <vector>

#include "tools/bench/engine/record_store.h"
#include "tools/bench/load/skew.h"

namespace hotrapfs::bench {

// Shares of the operations; reads have the rest.
struct Mix {
  double inserts = 0;
  double updates = 0;

  // The paper's RO, RW, WH or UH.
  static Mix Named(const std::string& name);
  double reads() const { return 1 - inserts - updates; }
};

// Reads a record, and ends the program unless it holds what was written.
void ReadAndCheck(RecordStore& store, uint64_t key, uint64_t record_bytes);

// Threads that each issue one operation after another, from construction on.
class Clients {
 public:
  struct Plan {
    Mix mix;
    uint64_t record_bytes = 0;
    uint64_t threads = 0;
    uint64_t seed = 0;
    uint64_t operations = UINT64_MAX;  // in all
    bool skip_reads = false;           // they still count as operations
  };

  Clients(RecordStore& store, const Picker& picker, const Plan& plan);

  // Until the planned operations are done.
  void Wait();
  // Ends them early. Returns how long each read took, in microseconds.
  std::vector<float> Stop();

  // Completed so far.
  uint64_t operations() const { return operations_; }
  uint64_t reads() const { return reads_; }

 private:
  void Serve(const std::stop_token& stop, uint64_t thread);

  RecordStore& store_;
  const Picker& picker_;
  const Plan plan_;
  std::atomic<uint64_t> operations_ = 0;
  std::atomic<uint64_t> reads_ = 0;
  std::vector<std::vector<float>> latencies_;  // by thread
  std::vector<std::jthread> threads_;
};

}  // namespace hotrapfs::bench
