#pragma once

#include <absl/container/inlined_vector.h>

#include <optional>
#include <span>
#include <vector>

#include "objstore/volume/volume.h"

namespace hotrapfs::objstore {

// One read of a file, in two steps. Plan works out, from the dirty pieces and the rows, which
// objects hold the range. Fetch then reads those objects with no lock held, since that may wait for
// the slow disk. Objects never change, but a writer may delete one between the two steps; then the
// read starts again.
class FileReader {
 public:
  FileReader(Volume& volume, InodeId id, tiering::ReadKind kind)
      : volume_(volume), id_(id), kind_(kind) {}

  Result<size_t> Read(uint64_t offset, std::span<char> out);

 private:
  // Copies the dirty pieces to `out`, zeroes the holes, and leaves the rest in `missing_`.
  Result<size_t> Plan(uint64_t offset, std::span<char> out);
  size_t PlanFromShortcut(const Extent& whole_file, uint64_t offset, size_t size);
  Result<size_t> PlanFromRows(uint64_t offset, std::span<char> out, const DirtySummary& dirty,
                              const Pieces& pieces);
  // Whether any of `missing_` is only on the slow tier.
  bool IsCold() const;
  Status Fetch(uint64_t offset, std::span<char> out);
  Status ReportDamage(const Status& cause);

  Volume& volume_;
  const InodeId id_;
  const tiering::ReadKind kind_;

  std::optional<Attributes> file_;            // unset if a shortcut was used
  absl::InlinedVector<ChunkMap, 2> missing_;  // what Fetch must read, for each chunk
  std::vector<uint64_t> fragmented_;          // the chunks that are worth rewriting
  ObjectId failed_{};
};

}  // namespace hotrapfs::objstore
