#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <string>
#include <vector>

#include "base/id_set.h"
#include "objstore/check/check_context.h"

// The passes of a check, in their order, and what each leaves for the next. Memory is about 100
// bytes for each small file.
namespace hotrapfs::objstore {

// Facts in rising order of their `id`.
template <typename Facts>
struct FactTable {
  Facts* Find(decltype(Facts::id) id) {
    const auto before = [id](const Facts& facts) { return facts.id < id; };
    const auto found = std::partition_point(all.begin(), all.end(), before);
    return found != all.end() && found->id == id ? &*found : nullptr;
  }

  std::deque<Facts> all;
};

// Counts here are what the check has seen, not what the rows say.
struct ObjectFacts {
  ObjectId id{};
  uint32_t size_bytes = 0;
  uint64_t references = 0;
  uint64_t pins = 0;
};

struct InodeFacts {
  InodeId id{};
  InodeId parent{};  // of a directory: the one that names it
  uint64_t size_bytes = 0;
  uint64_t allocated_bytes = 0;
  uint32_t type = 0;
  uint32_t names = 0;
  uint32_t subdirectories = 0;
  bool row_has_links = false;
  bool has_xattrs = false;
};

struct DirectoryFacts {
  InodeId id{};
  uint64_t entries = 0;
  uint64_t least_cookie = UINT64_MAX;
  uint64_t greatest_cookie = 0;
  bool repaired = false;  // a reported fault of an entry has put its counts out
};

struct CheckFacts {
  FactTable<ObjectFacts> objects;  // those that exist and are sound
  FactTable<InodeFacts> inodes;
  FactTable<DirectoryFacts> directories;
  std::vector<std::string> undecodable_chunks;  // keys
  IdSet damaged;                                // files that have lost data
  IdSet lost;                                   // inodes that should have a name, and have none
};

// Fills `objects`, and has the engine check its own files.
Status SurveyObjects(CheckContext& context, CheckFacts& facts, bool deep);
// Fills `inodes` and `directories`, follows every extent, and finds the damaged files.
Status SurveyContents(CheckContext& context, CheckFacts& facts);
// Checks entries, and counts names. A repair takes damaged files out of their directories.
Status SurveyTree(CheckContext& context, CheckFacts& facts);
// Turns what damaged files have lost into holes. Only now that they have left their places, so
// that an interrupted repair leaves no file with zeros that passes for sound.
Status CutOutDamage(CheckContext& context, CheckFacts& facts);
// Compares the counts in the inodes, and the orphan list, with what was seen. Fills `lost`.
Status ReconcileInodes(CheckContext& context, CheckFacts& facts);
// Likewise the objects' counts, the pins and the hash index.
Status ReconcileObjects(CheckContext& context, CheckFacts& facts);
Status ReconcileTotals(CheckContext& context, CheckFacts& facts);
// Names the lost inodes in /lost+found. Only for a repair, and after all the others.
Status LinkIntoLostAndFound(RowStore& rows, const CheckFacts& facts);

}  // namespace hotrapfs::objstore
