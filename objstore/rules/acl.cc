#include "objstore/rules/acl.h"

#include <endian.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

#include <bit>
#include <cstring>

namespace hotrapfs::objstore {
namespace {

constexpr uint16_t kRwx = ACL_READ | ACL_WRITE | ACL_EXECUTE;
constexpr uint16_t kNamedTags = ACL_USER | ACL_GROUP;
constexpr uint16_t kRequiredTags = ACL_USER_OBJ | ACL_GROUP_OBJ | ACL_OTHER;

}  // namespace

std::optional<Acl> Acl::Parse(std::string_view xattr) {
  Acl acl;
  if (xattr.empty()) return acl;
  posix_acl_xattr_header header{};
  posix_acl_xattr_entry entry{};
  if (xattr.size() % sizeof entry != sizeof header) return std::nullopt;
  std::memcpy(&header, xattr.data(), sizeof header);
  if (le32toh(header.a_version) != POSIX_ACL_XATTR_VERSION) return std::nullopt;
  for (size_t at = sizeof header; at < xattr.size(); at += sizeof entry) {
    std::memcpy(&entry, &xattr[at], sizeof entry);
    acl.entries_.push_back({le16toh(entry.e_tag), le16toh(entry.e_perm), le32toh(entry.e_id)});
  }
  if (!acl.empty() && !acl.IsComplete()) return std::nullopt;
  return acl;
}

// The tags are single bits, which rise in the order that the entries must have.
bool Acl::IsComplete() const {
  uint16_t seen = 0;
  uint16_t previous = 0;
  for (const Rule& rule : entries_) {
    const bool in_order = rule.tag > previous || (rule.tag == previous && (rule.tag & kNamedTags));
    const bool known = std::has_single_bit(rule.tag) && rule.tag <= ACL_OTHER;
    if (!in_order || !known || rule.permissions > kRwx) return false;
    seen |= rule.tag;
    previous = rule.tag;
  }
  return (seen & kRequiredTags) == kRequiredTags && (!(seen & kNamedTags) || (seen & ACL_MASK));
}

std::string Acl::Encode() const {
  const posix_acl_xattr_header header{htole32(POSIX_ACL_XATTR_VERSION)};
  std::string xattr(reinterpret_cast<const char*>(&header), sizeof header);
  for (const Rule& rule : entries_) {
    const posix_acl_xattr_entry entry{htole16(rule.tag), htole16(rule.permissions),
                                      htole32(rule.id)};
    xattr.append(reinterpret_cast<const char*>(&entry), sizeof entry);
  }
  return xattr;
}

uint32_t Acl::permissions() const {
  return entries_.front().permissions << 6 | entries_[group_class()].permissions << 3 |
         entries_.back().permissions;
}

void Acl::SetPermissions(uint32_t mode) {
  entries_.front().permissions = mode >> 6 & kRwx;
  entries_[group_class()].permissions = mode >> 3 & kRwx;
  entries_.back().permissions = mode & kRwx;
}

}  // namespace hotrapfs::objstore
