#pragma once

#include <span>

#include "tiering/catalog/catalog.h"
#include "tiering/engine.h"

// For a reader that knows all that it wants, and sorts it by position first.
namespace hotrapfs::tiering {

// See Engine::Locate and Engine::ReadInOrder.
RecordPointer LocateRecord(const Catalog& catalog, ObjectId id);
Status ReadLocated(const Catalog& catalog, std::span<const LocatedObject> objects,
                   Engine::LocatedVisitor visit);

}  // namespace hotrapfs::tiering
