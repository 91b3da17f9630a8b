#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace hotrapfs::objstore {

// A POSIX ACL, in the form that Linux gives to system.posix_acl_* attributes. Three of its entries
// are the permissions in the mode: the owner's, the mask (or else the group's) and the others'.
class Acl {
 public:
  // Nothing if it is malformed, out of order or incomplete. It may have no entries at all.
  static std::optional<Acl> Parse(std::string_view xattr);
  std::string Encode() const;

  bool empty() const { return entries_.empty(); }
  // Whether the mode says all that it does.
  bool is_minimal() const { return entries_.size() <= 3; }

  // These two need an ACL that is not empty.
  uint32_t permissions() const;
  void SetPermissions(uint32_t mode);

 private:
  struct Rule {
    uint16_t tag = 0;
    uint16_t permissions = 0;
    uint32_t id = 0;
  };

  bool IsComplete() const;
  // In a complete ACL the mask, or else the group, comes just before the others.
  size_t group_class() const { return entries_.size() - 2; }

  std::vector<Rule> entries_;
};

}  // namespace hotrapfs::objstore
