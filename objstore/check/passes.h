#pragma once

#include <algorithm>
#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "base/id_set.h"
#include "objstore/check/check_context.h"
#include "objstore/check/fact_table.h"
#include "objstore/check/row_balance.h"

// The passes of a check, in their order, and what each leaves for the next. What is known of
// every file lies in FactTables, about 100 bytes for a small one. Only what is known of faults must
// fit in memory.
namespace hotrapfs::objstore {

// Whether a store can have handed out this number. Any other in a row is damage.
constexpr bool IsUsable(InodeId id) { return Number(id) > 0 && Number(id) < uint64_t{1} << 62; }

// Counts here are what the check has seen, not what the rows say.
struct ObjectFacts {
  ObjectId id{};
  uint32_t size_bytes = 0;
  Fingerprint fingerprint = Fingerprint::kUnknown;  // known once the object has been read
  uint64_t references = 0;
  uint64_t pins = 0;
};

struct InodeFacts {
  InodeId id{};
  InodeId parent{};  // a directory that names it
  uint64_t size_bytes = 0;
  uint64_t allocated_bytes = 0;
  uint64_t row_allocated_bytes = 0;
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

  // The entry that names it, if `named`.
  bool named = false;
  InodeId parent{};
  uint64_t cookie = 0;
  PagedStrings::Ref name;
  InodeId first_reached_from{};  // in the search for loops
};

// Sound data that no file uses, although its row says that one did.
struct UnplacedObject {
  Extent whole;
  std::string name;  // in lost+found
};

struct CheckFacts {
  explicit CheckFacts(PagePool& pool) : objects(pool), inodes(pool), directories(pool) {}

  // Whether an object has the extent's bytes.
  bool IsSound(const Extent& extent) const;
  void NoteMention(InodeId id) {
    if (IsUsable(id)) highest_inode = std::max(highest_inode, id);
  }

  FactTable<ObjectFacts> objects;  // those that exist and are sound
  FactTable<InodeFacts> inodes;
  FactTable<DirectoryFacts> directories;
  RowBalance listings;      // by directory, as they were before any repair
  InodeId highest_inode{};  // that any row mentions

  IdSet suspects;             // files whose rows disagree, or that use objects which are not sound
  IdSet named_without_inode;  // other than directories
  bool contents_changed = false;  // since SurveyContents
  // To be reported once the inodes' paths are known. Each description follows a path.
  std::map<InodeId, Finding> mended;

  IdSet damaged;  // files that have lost extents
  IdSet lost;     // inodes that should have a name, and have none
  std::vector<UnplacedObject> unplaced;
  uint64_t preallocated_bytes = 0;  // of all files
};

// Fills `objects`, and has the engine check its own files.
Status SurveyObjects(CheckContext& context, CheckFacts& facts);
// Fills `inodes` and `directories`, follows every extent, and finds the suspects. It runs again if
// the next two passes have changed anything.
Status SurveyContents(CheckContext& context, CheckFacts& facts);
// Rebuilds lost entries and directories. Fills `listings` and `named_without_inode`.
Status RestoreNames(CheckContext& context, CheckFacts& facts);
// Gives files back what can be found of them, and marks the rest lost.
Status MendFiles(CheckContext& context, CheckFacts& facts);
// Checks entries, counts names, and reports the mended and the damaged files by path.
Status SurveyTree(CheckContext& context, CheckFacts& facts);
// Compares the counts in the inodes, the xattrs and the orphan list with what was seen. Fills
// `lost`.
Status ReconcileInodes(CheckContext& context, CheckFacts& facts);
// Likewise the objects' counts, the pins and the hash index. Fills `unplaced`.
Status ReconcileObjects(CheckContext& context, CheckFacts& facts);
Status ReconcileTotals(CheckContext& context, CheckFacts& facts);
// Names the lost inodes and the unplaced objects in /lost+found.
Status FillLostAndFound(CheckContext& context, CheckFacts& facts);

// Reports and deletes a chunk row that belongs to no file.
void DeleteStrayChunk(CheckContext& context, InodeId id, uint64_t index);

}  // namespace hotrapfs::objstore
