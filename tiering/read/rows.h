#pragma once

#include <string>
#include <string_view>

#include "tiering/tree.h"

namespace hotrapfs::tiering {

inline bool IsCachedRow(const Tree& tree, std::string_view key) {
  return !key.empty() && key.size() <= DramCache::kMaxRowKeyBytes &&
         tree.options.cached_row_kinds.find(key.front()) != std::string::npos;
}

// See Engine::Get.
inline Result<bool> ReadRow(Tree& tree, std::string_view key, std::string* value) {
  if (!IsCachedRow(tree, key)) return tree.database->Get(Family::kRows, key, value);
  if (tree.cache->FindRow(key, [&](std::string_view cached) { *value = cached; })) return true;
  const uint64_t version = tree.cache->RowVersion(key);
  ASSIGN_OR_RETURN(const bool found, tree.database->Get(Family::kRows, key, value));
  if (found) tree.cache->FillRow(key, *value, version);
  return found;
}

}  // namespace hotrapfs::tiering
