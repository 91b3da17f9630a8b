#pragma once

#include <vector>

#include "tiering/background/slow_maintenance.h"
#include "tiering/engine.h"

namespace hotrapfs::tiering {

// See Engine::Objects. Those in tables whose files have gone do not exist.
Result<IdSet> ExistingObjects(const Database& database, const Catalog& catalog,
                              const Reaper& reaper);

// One run of Engine::Scrub.
class Scrubber {
 public:
  struct Job {
    bool deep = false;
    Engine::ObjectVisitor visit;
    Progress progress;
    IdSet deleted;
    SlowMaintenance* repairer = nullptr;  // null to change nothing
  };

  struct Parts {
    Database& database;
    Catalog& catalog;
    const Disk& fast;
    const Disk& slow;
    const TableMerger& merger;
    const SnapshotKeeper& snapshots;
  };

  Scrubber(const Parts& parts, Job job) : parts_(parts), job_(std::move(job)) {}
  Result<std::vector<Fault>> Run();

 private:
  // A table, and its records that cannot be read.
  struct Loss {
    TableRef table;
    IdSet ids;
  };

  Status CheckTable(const TableRef& table);
  Result<IdSet> ReadTable(const TableRef& table);
  Status VisitLoggedObjects();
  void CheckDatabase();
  Status CheckSnapshots();
  Status MendFast(const Loss& loss);
  Status MendSlow(const Loss& loss);

  const Parts parts_;
  Job job_;
  std::vector<Fault> faults_;
  std::vector<Loss> fast_losses_;
  std::vector<Loss> slow_losses_;
  IdSet visited_;
  uint64_t done_bytes_ = 0;
  uint64_t total_bytes_ = 0;
};

}  // namespace hotrapfs::tiering
