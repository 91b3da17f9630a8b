#pragma once

#include <chrono>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "fuse/session.h"
#include "mount/stats/figures.h"
#include "objstore/store.h"

namespace hotrapfs::mount {

// What stays the same for the life of a mount. The paths are resolved.
struct MountInfo {
  std::string mountpoint;
  std::string fast_directory;
  std::string slow_directory;
  std::chrono::milliseconds safepoint_interval{};
  tiering::WallTime mounted_at;
};

// Everything that `stats` tells, at one moment.
struct Sample {
  MountInfo mount;
  tiering::WallTime now;
  bool read_only = false;
  objstore::StoreStats store;
  std::vector<fuse::RequestCount> requests;
  bool uses_rings = false;
};

struct FigureSpec {
  enum class Kind {
    kGauge,
    kCounter,  // starts at zero with each mount, and only rises
    kLabel,    // in Prometheus, a label of hotrapfs_info
  };

  std::string_view name;
  Kind kind;
  Figure::Value (*read)(const Sample&);
  std::string_view help;
};

// Users' scripts and dashboards depend on these names: add to them, and never change one.
std::span<const FigureSpec> FigureTable();

Figures ReadFigures(const Sample& sample);

}  // namespace hotrapfs::mount
