#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <string_view>

namespace hotrapfs::objstore {

// How far one stage of a long job has come.
struct Step {
  enum class Unit { kFiles, kBytes, kOther };

  std::string_view stage;  // for people, such as "copying"
  Unit unit = Unit::kOther;
  uint64_t done = 0;
  uint64_t total = 0;  // zero if unknown
};

// Called often, on the job's thread, with no lock held. False cancels the job with ECANCELED.
using Progress = absl::FunctionRef<bool(const Step&)>;

inline bool IgnoreProgress(const Step&) { return true; }

}  // namespace hotrapfs::objstore
