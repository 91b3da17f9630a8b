#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <string>

#include "tests/crash/simulated_disk.h"
#include "tests/objstore/support/test_store.h"

namespace hotrapfs::objstore {

// A small store on a SimulatedDisk that starts as `image`. Closed until Open.
class SimulatedStore : public TestStore {
 public:
  explicit SimulatedStore(const test::DiskImage& image = {});

  test::SimulatedDisk& disk() { return *disk_; }

 private:
  std::shared_ptr<test::SimulatedDisk> disk_;
};

// The contents of regular files, by path.
using FileSet = std::map<std::string, std::string>;

// A short life of a store: its creation, writes through the log and through tables, demotion,
// promotion, safepoints, the reclaiming of slow space, and a second opening. Each stage ends with
// the call that promises it to be durable.
class Workload {
 public:
  // How many stages had ended in all, and how many by the last safepoint that had.
  struct alignas(8) Promise {
    uint32_t stages = 0;
    uint32_t safepoint = 0;
  };

  // Stops at the first failure, and says which stage that was.
  Status Run(SimulatedStore& store);
  // Thread-safe.
  Promise promise() const { return promise_; }
  // Of the first opening, if it got as far as closing.
  const tiering::Stats& stats() const { return stats_; }

  // What is wrong with `found` after so many stages and part of the next, or nothing.
  static std::string Judge(const FileSet& found, size_t stages);

 private:
  std::atomic<Promise> promise_ = Promise{0, 0};
  tiering::Stats stats_;
};

// Opens what a power cut left, and expects the promise kept, no fault and a store that works.
// The caller may also have written "late", and gives it in `extra` if it was promised.
void ExpectSoundAfterCut(const test::DiskImage& image, Workload::Promise promise,
                         const FileSet& extra = {});

}  // namespace hotrapfs::objstore
