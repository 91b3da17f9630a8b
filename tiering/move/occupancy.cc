#include "tiering/move/occupancy.h"

namespace hotrapfs::tiering {

std::vector<Occupancy> OccupancyOf(const std::vector<TableRef>& tables) {
  std::vector<Occupancy> occupancy;
  occupancy.reserve(tables.size());
  for (const TableRef& table : tables) {
    const TableUse& use = table->use;
    const uint64_t records = use.live.size() + use.held.size();
    if (use.unreadable.empty()) {
      occupancy.push_back({table->shape().record_bytes,
                           records == 0 ? 0 : use.live_bytes + use.held_bytes, records});
    } else {
      occupancy.push_back({kTiB, kTiB, records});  // too large and too full for any rewrite
    }
  }
  return occupancy;
}

std::vector<TableRef> Select(const std::vector<TableRef>& tables,
                             const std::vector<size_t>& positions) {
  std::vector<TableRef> selected;
  selected.reserve(positions.size());
  for (const size_t position : positions) selected.push_back(tables[position]);
  return selected;
}

}  // namespace hotrapfs::tiering
