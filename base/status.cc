#include "base/status.h"

#include <system_error>

namespace hotrapfs {

std::string Status::message() const {
  return message_.empty() ? std::generic_category().message(code_) : message_;
}

Status Status::In(std::string_view context) const {
  return ok() ? Status() : Error(code_, "{}: {}", context, message());
}

Status ErrnoError(std::string_view what) { return Status(errno != 0 ? errno : EIO).In(what); }

}  // namespace hotrapfs
