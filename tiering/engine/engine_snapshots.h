#pragma once

#include <optional>

#include "tiering/engine/maintenance.h"
#include "tiering/snapshot/snapshot_browser.h"
#include "tiering/snapshots.h"

namespace hotrapfs::tiering {

// Passes each call of Snapshots to the part whose job it is.
class EngineSnapshots final : public Snapshots {
 public:
  struct Parts {
    Storage& storage;
    const SnapshotKeeper& keeper;
    SnapshotBrowser& browser;
    const std::unique_ptr<Maintenance>& maintenance;  // null in a read-only store
    const std::optional<Manifest>& safepoint_at_mount;
  };

  explicit EngineSnapshots(const Parts& parts) : parts_(parts) {}

  Result<SnapshotInfo> Create(std::string_view name, AroundCut around_cut) override;
  Status Delete(std::string_view name) override;
  std::shared_ptr<const SnapshotList> List() const override;
  std::vector<SnapshotInfo> Measure() const override;
  Result<std::shared_ptr<SnapshotRows>> Rows(uint32_t slot) override;
  Result<std::string> Freeze() override;

  void Report(Stats& stats) const;

 private:
  Status Writable() const;
  std::optional<Manifest> LastSafepoint() const;

  const Parts parts_;
};

}  // namespace hotrapfs::tiering
