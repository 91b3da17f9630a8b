#pragma once

#include <absl/functional/function_ref.h>

#include <string_view>

#include "objstore/basics/types.h"

namespace hotrapfs::objstore {

// Called for each change that makes the kernel's cache stale: the entry `name` of the directory
// `id`, or, if `name` is empty, the attributes, listing and data of `id`. Only inodes that have
// lookups are named. It is called after the change, with no lock held.
using Invalidator = absl::FunctionRef<void(InodeId id, std::string_view name)>;

}  // namespace hotrapfs::objstore
