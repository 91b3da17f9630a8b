#pragma once

#include <atomic>
#include <optional>
#include <string>

#include "base/status.h"
#include "tiering/disk/disk.h"

namespace hotrapfs::tiering {

// A file that says that the database was found damaged while it was open. The next mount refuses
// the store until a repair, or a scrub that mends the damage, has removed it. Thread-safe.
class DamageMarker {
 public:
  explicit DamageMarker(const Disk& fast) : fast_(fast) {}

  // What was found, if the file exists.
  static std::optional<std::string> Read(const Disk& fast);

  // Only the first call writes.
  void Set(const Status& damage);
  Status Clear();

 private:
  const Disk& fast_;
  std::atomic<bool> set_ = false;
};

}  // namespace hotrapfs::tiering
