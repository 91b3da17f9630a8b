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
    const auto found = std::partition_point(rows.begin(), rows.end(), before);
    return found != rows.end() && found->id == id ? &*found : nullptr;
  }

  std::deque<Facts> rows;
};

// Counts here are what the check has seen, not what the rows claim.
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
  bool claims_links = false;
  bool has_xattrs = false;
};

struct DirectoryFacts {
  InodeId id{};
  uint64_t entries = 0;
  uint64_t least_cookie = UINT64_MAX;
  uint64_t greatest_cookie = 0;
  bool mended = false;  // a reported fault of an entry has put its counts out
};

struct Census {
  FactTable<ObjectFacts> objects;  // those that exist and are sound
  FactTable<InodeFacts> inodes;
  FactTable<DirectoryFacts> directories;
  std::vector<std::string> undecodable_chunks;  // keys
  IdSet damaged;                                // files that have lost data
  IdSet lost;                                   // inodes that should have a name, and have none
};

// Fills `objects`, and has the engine check its own files.
Status SurveyObjects(Inspection& inspection, Census& census, bool deep);
// Fills `inodes` and `directories`, follows every extent, and finds the damaged files.
Status SurveyContents(Inspection& inspection, Census& census);
// Checks entries, and counts names. A repair takes damaged files out of their directories.
Status SurveyTree(Inspection& inspection, Census& census);
// Turns what damaged files have lost into holes. Only now that they have left their places, so
// that an interrupted repair leaves no file with zeros that passes for sound.
Status CutOutDamage(Inspection& inspection, Census& census);
// Compares the counts in the inodes, and the orphan list, with what was seen. Fills `lost`.
Status ReconcileInodes(Inspection& inspection, Census& census);
// Likewise the objects' counts, the pins and the hash index.
Status ReconcileObjects(Inspection& inspection, Census& census);
Status ReconcileTotals(Inspection& inspection, Census& census);
// Names the lost inodes in /lost+found. Only for a repair, and after all the others.
Status RehomeLost(Database& database, const Census& census);

}  // namespace hotrapfs::objstore
