#include "tiering/salvage/file_image.h"

#include <algorithm>

#include "base/units.h"

namespace hotrapfs::tiering::salvage {
namespace {

constexpr uint64_t kSectorBytes = 4 * kKiB;

// Appends the bytes from `offset` to `end`. A request that fails is repeated sector by sector.
void AppendRange(const ReadableFile& file, uint64_t offset, uint64_t end, uint64_t step,
                 FileImage& image) {
  while (offset < end) {
    const uint64_t next = std::min(end, RoundDown(offset, step) + step);
    if (const Result<FileBytes> piece = file.Read(offset, next - offset); piece.ok()) {
      image.bytes.append(piece->view());
    } else if (step > kSectorBytes) {
      AppendRange(file, offset, next, kSectorBytes, image);
    } else {
      image.bytes.append(next - offset, '\0');
      image.complete = false;
    }
    offset = next;
  }
}

}  // namespace

FileImage ReadImage(const Disk& disk, std::string_view name, uint64_t most) {
  const Result<uint64_t> size = disk.FileSize(name);
  const Result<std::unique_ptr<ReadableFile>> file = disk.Open(name);
  if (!size.ok() || !file.ok()) return {.complete = false};
  FileImage image;
  image.bytes.reserve(std::min(*size, most));
  AppendRange(**file, Excess(*size, most), *size, kMiB, image);
  return image;
}

}  // namespace hotrapfs::tiering::salvage
