#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "base/status.h"
#include "objstore/basics/progress.h"
#include "objstore/basics/scrub_report.h"
#include "objstore/basics/types.h"
#include "objstore/files.h"
#include "objstore/inodes.h"
#include "objstore/placement.h"
#include "objstore/snapshots.h"
#include "objstore/tree.h"
#include "objstore/xattrs.h"
#include "tiering/options.h"
#include "tiering/stats.h"

// This layer turns a filesystem into the two things that a tiering::Engine stores:
//  - Objects are immutable runs of file data, of at most one chunk (128 KiB). Equal data is stored
//    once. The engine moves objects between the fast and the slow disk.
//  - Rows are small key-value pairs that stay on the fast disk: inodes, directory entries, and the
//    maps from the chunks of a file to objects.
// Written data is "dirty" while it waits in memory. To "seal" it is to store it as objects and to
// point the file's rows at them. volume/volume.h follows a write and a read step by step.
namespace hotrapfs::objstore {

class LookupCounts;

struct StoreOptions {
  tiering::Options engine;             // the store sets cached_row_kinds
  bool record_atime = true;            // as relatime; false for noatime
  bool record_directory_atime = true;  // false for nodiratime
  // The name at the root under which snapshots are found, while there are any. No listing has it.
  std::string snapshot_directory = ".snapshots";
};

struct StoreStats {
  uint64_t inodes = 0;
  uint64_t objects = 0;
  // Dedup saves logical_bytes - unique_bytes; compression, unique_bytes - engine.stored_bytes.
  uint64_t logical_bytes = 0;  // of all files, without their holes
  uint64_t unique_bytes = 0;   // of all objects
  uint64_t dirty_bytes = 0;    // written, and still in memory
  uint64_t held_inodes = 0;    // with lookups
  tiering::Stats engine;
};

// For statfs. The used bytes are those of the data, once, of the metadata, of snapshots, and those
// that fallocate has preallocated; the available bytes are what the store still accepts.
struct Capacity {
  uint64_t total_bytes = 0;
  uint64_t available_bytes = 0;
  uint64_t total_inodes = 0;
  uint64_t available_inodes = 0;
};

// A filesystem on a tiering::Engine, usable without a mount. Its operations are grouped in Tree,
// Inodes, Files, Xattrs, Placement and Snapshots, which are as cheap as pointers and must not
// outlive it. Thread-safe. On a read-only store every change is EROFS. See also import.h, and for
// closed stores check.h, export.h and recover.h.
class Store {
 public:
  // A new store's root belongs to the effective user, with mode 0755. With OpenMode::kSalvage the
  // store is read-only, and looks as it would after a repair.
  static Result<std::unique_ptr<Store>> Open(const StoreOptions& options);

  // Closes if need be.
  ~Store();
  // Makes everything durable and unlocks the directories. No other call may overlap or follow it.
  Status Close();
  // Closes the store and opens it with `options`, keeping the lookups and the nameless inodes that
  // they hold. No other call may overlap it. If `options` do not work, it goes back to the previous
  // ones. If that fails too, it opens what survives, read-only, and if even that fails it stays
  // closed.
  Status Reopen(const StoreOptions& options);
  bool degraded() const { return options_.engine.mode == tiering::OpenMode::kSalvage; }
  bool closed() const { return volume_ == nullptr; }

  Tree tree() { return Tree(*volume_); }
  Inodes inodes() { return Inodes(*volume_); }
  Files files() { return Files(*volume_); }
  Xattrs xattrs() { return Xattrs(*volume_); }
  Placement placement() { return Placement(*volume_); }
  Snapshots snapshots() { return Snapshots(*volume_); }

  // Makes every earlier change survive a power cut.
  Status Flush();
  // Flushes, frees what has been deleted or overwritten, and brings the slow directory up to now.
  Status TakeSafepoint();
  // Verifies both disks while the store is in use, and mends what it can unless it is read-only.
  // It goes on where an earlier scrub stopped.
  Result<ScrubReport> Scrub(Progress progress);

  // These change the options of the same names. Calls of them must not overlap each other.
  void SetAccessTimes(bool record_atime, bool record_directory_atime);
  void SetSafepointInterval(std::chrono::milliseconds interval);
  // As in tiering::Engine.
  void NoteMountsChanged();

  // These touch neither disk.
  std::vector<InodeId> HeldInodes() const;  // those with lookups
  StoreStats stats() const;
  Capacity capacity() const;
  bool read_only() const;

  // For this layer and its tests.
  Volume& volume() { return *volume_; }

 private:
  Store();

  // `held` are the lookups from before a Reopen.
  Status OpenVolume(const StoreOptions& options, LookupCounts* held = nullptr);
  // It moves the lookups to `held`, if given, and then spares the orphans among them.
  Status CloseVolume(LookupCounts* held);

  StoreOptions options_;
  std::unique_ptr<Volume> volume_;
};

}  // namespace hotrapfs::objstore
