#include <absl/container/inlined_vector.h>

#include <array>

#include "fuse/operations/operations.h"
#include "fuse/operations/request.h"

namespace hotrapfs::fuse {
namespace {

// Packs directory entries into one reply.
class ListingReply {
 public:
  ListingReply(Request& request, objstore::Listing listing, size_t size)
      : request_(request), listing_(listing), room_(request.Scratch(size)) {}

  bool empty() const { return used_ == 0; }

  // False if the entry does not fit.
  bool Add(const objstore::DirectoryEntry& entry) {
    std::array<char, objstore::kMaxNameBytes + 1> name;
    name[entry.name.copy(name.data(), objstore::kMaxNameBytes)] = '\0';

    fuse_entry_param described{};  // with the inode number 0, it is only a name
    if (entry.attributes != nullptr) described = ToEntry(*entry.attributes);
    described.attr.st_ino = Number(entry.id);
    described.attr.st_mode |= entry.type;

    const std::span<char> left = room_.subspan(used_);
    const size_t size = listing_ == objstore::Listing::kNames
                            ? fuse_add_direntry(request_.handle(), left.data(), left.size(),
                                                name.data(), &described.attr, entry.cookie)
                            : fuse_add_direntry_plus(request_.handle(), left.data(), left.size(),
                                                     name.data(), &described, entry.cookie);
    if (size > left.size()) return false;
    used_ += size;
    if (entry.attributes != nullptr) looked_up_.push_back(entry.id);
    return true;
  }

  void Send() {
    if (fuse_reply_buf(request_.handle(), room_.data(), used_) == 0) return;
    for (const objstore::InodeId id : looked_up_) request_.store().inodes().Forget(id, 1);
  }

 private:
  Request& request_;
  const objstore::Listing listing_;
  const std::span<char> room_;
  size_t used_ = 0;
  absl::InlinedVector<objstore::InodeId, 256> looked_up_;
};

// The kernel holds the directory's lock for reading, so no name changes meanwhile.
Status StartListing(KernelCache& cache, Node directory) {
  if (cache.listings().HasChanged(directory)) RETURN_IF_ERROR(cache.DropInode(directory));
  cache.listings().NoteStart(directory);
  return {};
}

template <objstore::Listing kListing>
Status ListDirectory(Request& request, Node directory, size_t size, off_t cookie,
                     fuse_file_info* /*file*/) {
  if (cookie == 0) RETURN_IF_ERROR(StartListing(request.kernel_cache(), directory));
  ListingReply reply(request, kListing, size);
  Status listed = request.store().tree().List(
      directory, cookie, kListing,
      [&reply](const objstore::DirectoryEntry& entry) { return reply.Add(entry); });
  // What came before a failure is delivered. The next request starts at the failure.
  if (!listed.ok() && reply.empty()) return listed;
  reply.Send();
  return {};
}

}  // namespace

void AddListingOperations(fuse_lowlevel_ops& operations) {
  operations.readdir = Serve<ListDirectory<objstore::Listing::kNames>>;
  operations.readdirplus = Serve<ListDirectory<objstore::Listing::kWithAttributes>>;
}

}  // namespace hotrapfs::fuse
