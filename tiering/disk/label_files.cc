#include "tiering/disk/label_files.h"

#include <string>
#include <utility>

namespace hotrapfs::tiering {

LabelFiles LabelFiles::Read(const Disk& disk) {
  LabelFiles found;
  for (const std::string_view name : kLabelFiles) {
    const Result<std::string> text = disk.ReadWhole(name);
    Result<Label> copy = text.ok() ? DecodeLabel(*text) : text.status();
    if (copy.code() == ENOTSUP) found.newer_format = copy.status();
    found.copy_damaged |= !copy.ok() && copy.code() != ENOENT;
    found.complete = copy.ok() && found.label.ok() && *copy == *found.label;
    const bool better = found.label.ok() ? copy.ok() && copy->serial > found.label->serial
                                         : copy.ok() || found.label.code() == ENOENT;
    if (better) found.label = std::move(copy);
  }
  return found;
}

Status WriteLabelFiles(const Disk& disk, const Label& label) {
  // The first is the one that format 1 reads, so its programs are turned away from here on.
  for (const std::string_view name : kLabelFiles)
    RETURN_IF_ERROR(disk.Replace(name, EncodeLabel(label)));
  return {};
}

}  // namespace hotrapfs::tiering
