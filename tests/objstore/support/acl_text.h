#pragma once

#include <linux/posix_acl.h>

#include <cstdint>
#include <initializer_list>
#include <string>

namespace hotrapfs::objstore {

struct AclRule {
  uint16_t tag = 0;
  uint16_t permissions = 0;
  uint32_t id = UINT32_MAX;
};

// The value of a system.posix_acl_* attribute.
inline std::string AclBytes(std::initializer_list<AclRule> rules) {
  std::string bytes("\2\0\0\0", 4);
  for (const AclRule& rule : rules) {
    const uint64_t word = rule.tag | uint64_t{rule.permissions} << 16 | uint64_t{rule.id} << 32;
    for (int shift = 0; shift < 64; shift += 8) bytes.push_back(static_cast<char>(word >> shift));
  }
  return bytes;
}

// User 1000 may do anything that the mask allows, and the group may read.
inline std::string SharedAcl(uint16_t owner, uint16_t mask, uint16_t other) {
  return AclBytes({{ACL_USER_OBJ, owner},
                   {ACL_USER, 7, 1000},
                   {ACL_GROUP_OBJ, 4},
                   {ACL_MASK, mask},
                   {ACL_OTHER, other}});
}

}  // namespace hotrapfs::objstore
