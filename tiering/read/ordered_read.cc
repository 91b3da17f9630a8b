#include "tiering/read/ordered_read.h"

#include <algorithm>

#include "tiering/table/record.h"

namespace hotrapfs::tiering {
namespace {

constexpr uint64_t kLongestOrderedRead = 2 * kMiB;
// A hard disk passes over this much in the time of a short seek.
constexpr uint64_t kLongestGapPassed = 512 * kKiB;

std::shared_ptr<const TableFile> FileWith(const Catalog& catalog, ObjectId id) {
  const Catalog::Location location = catalog.Find(id);
  return location.fast ? location.fast->file : location.slow ? location.slow->file : nullptr;
}

uint64_t EndOf(const LocatedObject& object) { return object.place.offset + object.place.size; }

// How many of the first `objects` one request should read.
size_t CountNeighbours(std::span<const LocatedObject> objects) {
  const RecordPointer& first = objects.front().place;
  size_t count = 1;
  for (; count < objects.size(); ++count) {
    const LocatedObject& before = objects[count - 1];
    const LocatedObject& next = objects[count];
    const bool follows = next.place.table == first.table &&
                         next.place.offset >= before.place.offset && EndOf(next) >= EndOf(before) &&
                         next.place.offset <= EndOf(before) + kLongestGapPassed;
    if (!follows || EndOf(next) > first.offset + kLongestOrderedRead) break;
  }
  return count;
}

Result<FileBytes> ReadNeighbours(const Catalog& catalog, std::span<const LocatedObject> objects) {
  const RecordPointer& first = objects.front().place;
  const auto file = FileWith(catalog, objects.front().id);
  if (!file || file->shape().number != first.table) return Status(ENOENT);
  return file->Read(first.offset, EndOf(objects.back()) - first.offset);
}

}  // namespace

RecordPointer LocateRecord(const Catalog& catalog, ObjectId id) {
  const auto file = FileWith(catalog, id);
  if (!file) return {};
  const Result<Index> page = file->IndexAround(Number(id), /*cached=*/false);
  if (!page.ok()) return {};
  const auto entry = std::find_if(page->begin(), page->end(), [id](const IndexEntry& listed) {
    return listed.id == Number(id);
  });
  if (entry == page->end()) return {};
  return {.table = file->shape().number, .offset = entry->offset, .size = entry->size};
}

Status ReadLocated(const Catalog& catalog, std::span<const LocatedObject> objects,
                   Engine::LocatedVisitor visit) {
  std::string bytes;
  for (size_t next = 0; next < objects.size();) {
    const auto run = objects.subspan(next, CountNeighbours(objects.subspan(next)));
    const Result<FileBytes> records = ReadNeighbours(catalog, run);
    ObjectId decoded{};  // what `bytes` holds
    for (const LocatedObject& object : run) {
      if (records.ok() && object.id != decoded) {
        const std::string_view record = records->view().substr(
            object.place.offset - run.front().place.offset, object.place.size);
        decoded = DecodeRecord(object.id, record, bytes).ok() ? object.id : ObjectId{};
      }
      const bool sound = decoded != ObjectId{};
      RETURN_IF_ERROR(visit(next++, sound ? std::optional<std::string_view>(bytes) : std::nullopt));
    }
  }
  return {};
}

}  // namespace hotrapfs::tiering
