#include "objstore/rows/partial_uses.h"

#include <algorithm>

namespace hotrapfs::objstore {
namespace {

size_t PlaceOfUsage(const ChunkUsage& usage, ObjectId object) {
  const auto before = [object](const ObjectUsage& other) { return other.object < object; };
  return std::partition_point(usage.begin(), usage.end(), before) - usage.begin();
}

}  // namespace

ChunkUsage UsageOf(const ChunkMap& chunk) {
  ChunkUsage usage;
  for (const Extent& extent : chunk.extents()) {
    if (extent.lost()) continue;
    const size_t place = PlaceOfUsage(usage, extent.object);
    if (place == usage.size() || usage[place].object != extent.object) {
      usage.insert(usage.begin() + place, {extent.object, extent.object_size});
    }
    usage[place].bytes += extent.length;
  }
  return usage;
}

ObjectUsage FindUsage(const ChunkUsage& usage, ObjectId object) {
  const size_t place = PlaceOfUsage(usage, object);
  return place < usage.size() && usage[place].object == object ? usage[place] : ObjectUsage{object};
}

}  // namespace hotrapfs::objstore
