#pragma once

#include <vector>

#include "base/text.h"
#include "tiering/background/slow_maintenance.h"
#include "tiering/catalog/pin_set.h"
#include "tiering/database/damage_marker.h"
#include "tiering/disk/pacer.h"
#include "tiering/engine.h"

namespace hotrapfs::tiering {

// What the steps of an online scrub work with.
struct ScrubParts {
  const Label& label;
  Database& database;
  Catalog& catalog;
  const Disk& fast;
  const Disk& slow;
  const TableMerger& merger;
  const Reaper& reaper;
  PinSet& pins;
  const SnapshotKeeper& snapshots;
  Pacer& pacer;
  MovementCounters& counters;
  DamageMarker& damage;
  Worker& fast_worker;
  SlowMaintenance* repairer;  // null to change nothing
};

// What one step found.
struct ScrubFindings {
  std::optional<uint64_t> next;  // where its stage goes on; nothing at the stage's end
  uint64_t verified_bytes = 0;
  std::vector<Fault> faults;
  IdSet lost;
};

// Fails if the disk as a whole does not answer. Then a file that cannot be read proves nothing.
inline Status CheckDiskAnswers(const Disk& disk) {
  Status status;
  for (const std::string_view label : kLabelFiles) {
    status = disk.Checksum(label, 1).status();
    if (status.ok()) return {};
  }
  return Error(EIO, "{} cannot be read ({}); the scrub will go on from here", Quoted(disk.root()),
               status.message());
}

// A fault, after an attempt to mend it.
inline Fault AfterMending(std::string description, const Status& attempt) {
  if (!attempt.ok()) description += "; " + attempt.message();
  return {std::move(description), attempt.ok()};
}

}  // namespace hotrapfs::tiering
