#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/status.h"

// A snapshot is a safepoint that is kept, with its rows and all the objects that they name.
namespace hotrapfs::tiering {

// Slots run from 1 to one less than this.
inline constexpr uint32_t kSnapshotSlots = 1 << 22;

struct SnapshotInfo {
  std::string name;
  WallTime time;
  // Tells it from the others. A deleted snapshot's slot is not used again for a long time.
  uint32_t slot = 0;
  bool scheduled = false;
  bool damaged = false;      // neither copy of its manifest can be read; it can only be deleted
  uint64_t freed_bytes = 0;  // by deleting it alone; only Snapshots::Measure sets it
};

struct SnapshotList {
  std::vector<SnapshotInfo> snapshots;  // oldest first
  WallTime changed;                     // rises with each change of the list
};

// The rows of one snapshot. They are read from the slow disk, in waits that are killable. Each call
// gives ESTALE once the snapshot is deleted. Thread-safe. It must not outlive the engine.
class SnapshotRows {
 public:
  using Visitor = absl::FunctionRef<bool(std::string_view key, std::string_view value)>;

  virtual ~SnapshotRows() = default;

  // As those of Engine.
  virtual Result<bool> Get(std::string_view key, std::string* value) = 0;
  virtual Status Scan(std::string_view first, std::string_view limit, Visitor visit) = 0;
};

// The snapshots of one engine. Thread-safe.
class Snapshots {
 public:
  // Calls `cut`, which fixes the snapshot's moment and needs only the fast disk. So the caller can
  // bring its rows up to date first. Until it returns, nothing moves to the slow disk.
  using AroundCut = std::function<Status(absl::FunctionRef<Status()> cut)>;

  virtual ~Snapshots() = default;

  // Takes a safepoint, and keeps it. An empty name stands for the time. EINVAL for a bad name,
  // EEXIST for one in use, and ENOSPC if the store is full.
  virtual Result<SnapshotInfo> Create(std::string_view name, AroundCut around_cut) = 0;
  // Also takes a safepoint, and frees what only this snapshot needed. ENOENT if there is none.
  virtual Status Delete(std::string_view name) = 0;

  // From memory.
  virtual std::shared_ptr<const SnapshotList> List() const = 0;
  // The list with freed_bytes, for which it reads indexes on the fast disk.
  virtual std::vector<SnapshotInfo> Measure() const = 0;

  // Touches neither disk. ESTALE if no snapshot has the slot. Read the objects that the rows name
  // with ReadKind::kSnapshot.
  virtual Result<std::shared_ptr<SnapshotRows>> Rows(uint32_t slot) = 0;

  // Takes a safepoint, and makes an image of the slow directory out of hard links. The image never
  // changes, so it can be copied at leisure. Returns its path. Removing it is left to the caller.
  virtual Result<std::string> Freeze() = 0;
};

}  // namespace hotrapfs::tiering
