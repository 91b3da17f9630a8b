#include <unistd.h>

#include <algorithm>

#include "base/units.h"
#include "fuse/operations/operations.h"
#include "fuse/operations/request.h"

namespace hotrapfs::fuse {
namespace {

// The store knows holes to the byte, but programs expect whole blocks, as every disk filesystem
// has. So a block counts as data if any of its bytes is.
constexpr uint64_t kHoleBlockBytes = 4 * kKiB;

// These two start at an offset inside the file, and give its size if they find nothing.
Result<uint64_t> NextData(objstore::Files files, Node node, uint64_t offset, uint64_t size) {
  const Result<uint64_t> data = files.Seek(node, RoundDown(offset, kHoleBlockBytes), SEEK_DATA);
  if (data.code() == ENXIO) return size;
  RETURN_IF_ERROR(data.status());
  return std::max(offset, RoundDown(*data, kHoleBlockBytes));
}

Result<uint64_t> NextHole(objstore::Files files, Node node, uint64_t offset, uint64_t size) {
  for (uint64_t block = RoundDown(offset, kHoleBlockBytes); block < size;
       block += kHoleBlockBytes) {
    ASSIGN_OR_RETURN(const uint64_t hole, files.Seek(node, block, SEEK_HOLE));
    block = RoundUp(hole, kHoleBlockBytes);
    if (block >= size) break;
    ASSIGN_OR_RETURN(const uint64_t data, NextData(files, node, block, size));
    if (data > block) return std::max(offset, block);
  }
  return size;
}

// A hole in the store may have dirty pages in the kernel, written through mmap, and cp would skip
// them. This makes the kernel write back the first hole from `offset`, and returns where it starts.
Result<uint64_t> CollectFirstHole(Request& request, Node node, uint64_t offset, uint64_t size) {
  const objstore::Files files = request.store().files();
  ASSIGN_OR_RETURN(const uint64_t start, NextHole(files, node, offset, size));
  if (start >= size) return start;
  ASSIGN_OR_RETURN(const uint64_t limit, NextData(files, node, start, size));
  RETURN_IF_ERROR(request.kernel_cache().DropInode(node, start, Excess(limit, start)));
  request.kernel_cache().AwaitWriteback();
  return start;
}

// With the write-back cache, the file may go on past the end that the store knows.
Result<objstore::Attributes> CollectAppends(Request& request, Node node) {
  Result<objstore::Attributes> file = request.store().inodes().Get(node);
  if (!file.ok() || !request.kernel_cache().gathers_writes()) return file;
  RETURN_IF_ERROR(request.kernel_cache().DropInode(node, file->size_bytes));
  request.kernel_cache().AwaitWriteback();
  return request.store().inodes().Get(node);
}

Status Seek(Request& request, Node node, off_t offset, int whence, fuse_file_info* /*file*/) {
  if (whence != SEEK_DATA && whence != SEEK_HOLE) return Status(EINVAL);
  ASSIGN_OR_RETURN(const objstore::Attributes file, CollectAppends(request, node));
  const uint64_t size = file.size_bytes;
  if (offset < 0 || static_cast<uint64_t>(offset) >= size) return Status(ENXIO);
  ASSIGN_OR_RETURN(const uint64_t hole, CollectFirstHole(request, node, offset, size));
  const objstore::Files files = request.store().files();
  ASSIGN_OR_RETURN(uint64_t found,
                   (whence == SEEK_DATA ? NextData : NextHole)(files, node, offset, size));
  if (whence == SEEK_DATA && found >= size) return Status(ENXIO);
  if (whence == SEEK_HOLE && found != hole) {  // it was filled, and later ones may be too
    RETURN_IF_ERROR(request.kernel_cache().DropInode(node, found));
    request.kernel_cache().AwaitWriteback();
    ASSIGN_OR_RETURN(found, NextHole(files, node, offset, size));
  }
  fuse_reply_lseek(request.handle(), found);
  return {};
}

}  // namespace

void AddSeekOperations(fuse_lowlevel_ops& operations) { operations.lseek = Serve<Seek>; }

}  // namespace hotrapfs::fuse
