#pragma once

#include "base/status.h"
#include "tiering/disk/disk.h"
#include "tiering/format.h"

namespace hotrapfs::tiering {

// What the two copies of a directory's label say.
struct LabelFiles {
  static LabelFiles Read(const Disk& disk);

  // The newer of the sound copies. Without one: ENOENT if there is no copy, EINVAL for a file that
  // is no label, ENOTSUP for a newer format, EBADMSG for damage, or the disk's own failure.
  Result<Label> label = Status(ENOENT);
  // Whether both copies say that.
  bool complete = false;
  bool copy_damaged = false;  // which no crash can cause
  // One copy claims a newer format, and the other does not: a later release got half-way, or a bit
  // has flipped in the version.
  Status newer_format;
};

// Replaces both copies, one after the other.
Status WriteLabelFiles(const Disk& disk, const Label& label);

}  // namespace hotrapfs::tiering
