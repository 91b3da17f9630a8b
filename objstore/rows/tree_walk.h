#pragma once

#include <absl/functional/function_ref.h>

#include <optional>
#include <string>

#include "objstore/rows/row_store.h"

namespace hotrapfs::objstore {

// Visits every entry below a directory, each before what it contains, until `visit` fails. It
// holds no snapshot while visiting, so the tree may change: what is removed meanwhile is left out.
using WalkVisitor = absl::FunctionRef<Status(const Entry&, const Inode&)>;
// `damaged` hears of an entry whose inode is damaged, or, with no name, of a directory that cannot
// be listed to its end. If it returns success the walk goes on.
using DamageVisitor =
    absl::FunctionRef<Status(InodeId parent, const std::string& name, const Status&)>;
Status WalkTree(const RowStore& rows, InodeId top, WalkVisitor visit, DamageVisitor damaged);
// The same for the entries of one directory.
Status WalkDirectory(const RowStore& rows, const Inode& directory, WalkVisitor visit,
                     DamageVisitor damaged);

// A path of the inode from the root, if its parent hints lead to one within a short search.
std::optional<std::string> GuessPath(const RowStore& rows, InodeId id);

}  // namespace hotrapfs::objstore
