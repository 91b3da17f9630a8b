#include "fuse/rings/ring_entry.h"

#include <linux/fuse.h>

#include <algorithm>
#include <cerrno>
#include <cstring>

#include "base/units.h"
#include "fuse/protocol/message.h"

namespace hotrapfs::fuse {
namespace {

// The first buffer of an entry, which the headers of Linux 6.1 do not describe.
struct EntryHead {
  std::array<char, 128> header;     // of the request, and then of the reply
  std::array<char, 128> arguments;  // the request's first, which has a fixed size
  uint64_t flags;
  uint64_t commit_id;
  uint32_t body_bytes;
  std::array<uint32_t, 3> unused;
};
static_assert(sizeof(EntryHead) == 288);

// The head is at the start of this room, and its copy for Receive at the end, next to the body.
constexpr size_t kHeadRoom = 4 * kKiB;

EntryHead& HeadOf(const RingEntry& entry) {
  return *static_cast<EntryHead*>(entry.buffers()[0].iov_base);
}

template <typename Header>
Header HeaderAt(const void* bytes) {
  Header header{};
  std::memcpy(&header, bytes, sizeof(header));
  return header;
}

}  // namespace

RingEntry::RingEntry()
    : memory_(kHeadRoom + kMaxBodyBytes),
      buffers_{{{memory_.all().data(), sizeof(EntryHead)},
                {memory_.all().data() + kHeadRoom, kMaxBodyBytes}}} {}

void RingEntry::Receive() {
  const EntryHead& head = HeadOf(*this);
  const auto header = HeaderAt<fuse_in_header>(head.header.data());
  const size_t argument_bytes =
      std::min(header.len - sizeof(header) - head.body_bytes, head.arguments.size());
  request_ =
      memory_.Use(kHeadRoom + head.body_bytes).subspan(kHeadRoom - argument_bytes - sizeof(header));
  std::memcpy(request_.data(), &header, sizeof(header));
  std::memcpy(request_.data() + sizeof(header), head.arguments.data(), argument_bytes);
  is_writeback_ = IsWriteback(request_);
}

uint64_t RingEntry::commit_id() const { return HeadOf(*this).commit_id; }

std::span<char> RingEntry::UseBody(size_t size) {
  return memory_.Use(kHeadRoom + size).subspan(kHeadRoom);
}

void RingEntry::SetReply(std::span<const iovec> parts) {
  auto header = HeaderAt<fuse_out_header>(parts[0].iov_base);
  size_t size = 0;
  for (const iovec& part : parts.subspan(1)) size += part.iov_len;
  if (size > kMaxBodyBytes) {
    header = {.len = sizeof(header), .error = -EIO, .unique = header.unique};
    size = 0;
  }
  // The last part goes first, as it may have been built at the start of the body.
  char* place = UseBody(size).data() + size;
  for (size_t i = parts.size() - 1; i > 0 && size > 0; --i) {
    place -= parts[i].iov_len;
    if (parts[i].iov_len > 0 && parts[i].iov_base != place) {
      std::memmove(place, parts[i].iov_base, parts[i].iov_len);
    }
  }
  EntryHead& head = HeadOf(*this);
  std::memcpy(head.header.data(), &header, sizeof(header));
  head.body_bytes = size;
}

RingReply::RingReply(RingEntry& entry)
    : entry_(entry), unique_(HeaderAt<fuse_in_header>(entry.request().data()).unique) {}

bool RingReply::Take(std::span<const iovec> parts) {
  if (taken_ || HeaderAt<fuse_out_header>(parts[0].iov_base).unique != unique_) return false;
  entry_.SetReply(parts);
  taken_ = true;
  return true;
}

}  // namespace hotrapfs::fuse
