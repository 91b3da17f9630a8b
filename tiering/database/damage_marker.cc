#include "tiering/database/damage_marker.h"

#include "base/log.h"
#include "base/text.h"
#include "tiering/format.h"

namespace hotrapfs::tiering {

std::optional<std::string> DamageMarker::Read(const Disk& fast) {
  const Result<std::string> text = fast.ReadWhole(kDamageMarkerFile);
  return text.ok() ? std::optional(Escaped(*text)) : std::nullopt;
}

void DamageMarker::Set(const Status& damage) {
  if (set_.exchange(true)) return;
  log::Error(
      "the metadata is damaged ({}); run `hotrapfs scrub`, or unmount and run `hotrapfs check "
      "--repair`",
      damage.message());
  set_ = fast_.Replace(kDamageMarkerFile, damage.message()).ok();
}

Status DamageMarker::Clear() {
  set_ = false;
  return fast_.Remove(kDamageMarkerFile);
}

}  // namespace hotrapfs::tiering
