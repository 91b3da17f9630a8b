#pragma once

#include <absl/container/inlined_vector.h>

#include <optional>
#include <span>

#include "objstore/volume/volume.h"

namespace hotrapfs::objstore {

// One read of a file. It plans from the dirty pieces and the rows, then fetches the objects with
// no lock held. Objects never change, so a plan can only go stale by one of them being deleted,
// and then it plans again.
class FileReader {
 public:
  FileReader(Volume& volume, InodeId id, tiering::ReadKind kind)
      : volume_(volume), id_(id), kind_(kind) {}

  Result<size_t> Read(uint64_t offset, std::span<char> out);

 private:
  // Copies the dirty pieces to `out`, zeroes the holes, and leaves the rest in `missing_`.
  Result<size_t> Plan(uint64_t offset, std::span<char> out);
  size_t PlanWithin(const Extent& whole_file, uint64_t offset, size_t size);
  Result<size_t> PlanFromRows(uint64_t offset, std::span<char> out, const DirtySummary& dirty,
                              const Pieces& pieces);
  Status Fetch(uint64_t offset, std::span<char> out);
  Status ReportDamage(const Status& cause);

  Volume& volume_;
  const InodeId id_;
  const tiering::ReadKind kind_;

  std::optional<Attributes> file_;            // unless a shortcut spared the row
  absl::InlinedVector<ChunkMap, 2> missing_;  // for each chunk of the read
  ObjectId failed_{};
};

}  // namespace hotrapfs::objstore
