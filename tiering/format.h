#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/id_set.h"
#include "base/status.h"
#include "tiering/fingerprint.h"
#include "tiering/options.h"

// How the engine's structures lie on disk; docs/format.md says the same in prose. Records, which
// need compression, are in table/record.h. Decoders accept any input and give EBADMSG.
namespace hotrapfs::tiering {

// Both directories have two copies of their label. Format 1 has only the first.
inline constexpr std::array<std::string_view, 2> kLabelFiles = {"label", "label-copy"};

// Names inside the fast directory.
inline constexpr std::string_view kDatabaseDirectory = "db";
inline constexpr std::string_view kFastTableDirectory = "tables";
inline constexpr std::string_view kRaltDirectory = "ralt";
inline constexpr std::string_view kExportDirectory = "export";
inline constexpr std::string_view kBallastFile = "ballast";
inline constexpr std::string_view kSyncedFile = "synced";
inline constexpr std::string_view kDamageMarkerFile = "damaged";
inline constexpr std::string_view kRebuildDirectory = "rebuild";
inline constexpr std::string_view kOldDatabaseDirectory = "db-old";

// Names inside the slow directory. Each safepoint directory holds a whole copy of the safepoint.
// Format 1 has only the first.
inline constexpr std::string_view kSlowTableDirectory = "levels";
inline constexpr std::array<std::string_view, 2> kSafepointDirectories = {"safepoint",
                                                                          "safepoint-copy"};
inline constexpr std::string_view kManifestFile = "manifest";
inline constexpr std::string_view kSnapshotSuffix = ".snapshot";  // see snapshot/snapshot_files.h
inline constexpr std::string_view kSetAsideDirectory = "set-aside";

std::string PathIn(std::string_view directory, std::string_view name);

// Marks a file that is not complete yet.
inline constexpr std::string_view kTemporarySuffix = ".tmp";

// Says which store a directory belongs to.
struct Label {
  enum class Role { kFast, kSlow };
  enum class State { kReady, kCreating, kRecovering, kRepairing };

  Role role = Role::kFast;
  std::string store_id;
  uint64_t epoch = 1;  // each recovery starts a new one
  State state = State::kReady;
  uint64_t fast_size_bytes = 0;  // in the fast label
  uint64_t serial = 0;           // rises with each change, to tell the newer copy
  uint64_t format = kFormatVersion;

  friend bool operator==(const Label&, const Label&) = default;
};
std::string EncodeLabel(const Label& label);
// ENOTSUP for a newer format, and EINVAL for a file that is no label at all.
Result<Label> DecodeLabel(std::string_view text);

// Where one record lies in its table.
struct IndexEntry {
  uint64_t id = 0;
  uint64_t offset = 0;
  uint32_t size = 0;
  bool plain = false;
  bool starts_block = false;
  // Only for records that can be read in part. A whole object is simply hashed.
  Fingerprint fingerprint = Fingerprint::kUnknown;

  friend bool operator==(const IndexEntry&, const IndexEntry&) = default;
};
using Index = std::vector<IndexEntry>;
inline constexpr size_t kEntriesPerIndexPage = 128;
// A table that RocksDB wrote carries its whole index under this property.
inline constexpr std::string_view kIndexProperty = "hotrapfs.index";
// Entries are in order of id. Their records may lie in any order.
std::string EncodeIndex(std::span<const IndexEntry> entries);
Result<Index> DecodeIndex(std::string_view bytes);
// Only the entries of the block that would have `id`.
Result<Index> DecodeIndexAround(std::string_view bytes, uint64_t id);

enum class TableKind : uint8_t {
  kRun = 0,        // fast: objects as they were written
  kScattered = 1,  // fast: promoted and retained objects
  kHinted = 2,     // fast: promoted objects that are on trial
  kSlow = 3,
};

// What never changes about a table.
struct TableShape {
  uint64_t number = 0;
  TableKind kind = TableKind::kRun;
  uint64_t first = 0;  // it answers for the ids in [first, limit)
  uint64_t limit = 0;
  uint64_t file_bytes = 0;
  uint64_t record_bytes = 0;
  std::vector<uint64_t> fences;  // the first id of each index page
  uint64_t epoch = 0;            // in which a slow table was written; 0 for one of format 1
};

// Which of a table's records still matter.
struct TableUse {
  IdSet live;
  uint64_t live_bytes = 0;
  IdSet held;  // deleted, but the safepoint or a snapshot needs them
  uint64_t held_bytes = 0;
  // Live or held, but the disk would not give them when they were to move. The table stays for
  // their sake, as the failure may pass.
  IdSet unreadable;
};

struct TableRow {
  TableShape shape;
  TableUse use;
};
std::string EncodeTableRow(const TableShape& shape, const TableUse& use);
Result<TableRow> DecodeTableRow(std::string_view bytes);

// The path of a table below its directory. A slow table's name gives its range, so that the slow
// directory needs no catalog.
std::string TablePath(const TableShape& shape);
std::optional<TableShape> ParseSlowTableName(std::string_view name);
std::optional<TableShape> ParseFastTableName(std::string_view name);

struct CatalogState {
  uint64_t next_object = 1;
  uint64_t next_table = 1;
  uint64_t watermark = 1;        // the slow tier has every live object below this
  uint64_t protected_below = 1;  // the safepoint may need objects below this
  uint64_t adopted_below = 1;    // logged objects below this have reached a table
  uint64_t slow_intent = 0;      // the highest number that may have been used on the slow disk
  uint64_t safepoint = 0;        // the number of the last one
  uint64_t sorted_below = 1;  // slow tables that start below this have had their turn to be sorted
  uint64_t safepoint_time_ns = 0;  // of the last one, which tells it from another history's; or 0

  friend bool operator==(const CatalogState&, const CatalogState&) = default;
};
std::string EncodeCatalogState(const CatalogState& state);
Result<CatalogState> DecodeCatalogState(std::string_view bytes);

// Keys of the `catalog` column family.
inline constexpr std::string_view kStateKey = "s";
inline constexpr std::string_view kUncoveredSinceKey = "u";
inline constexpr std::string_view kTableAgesKey = "a";
inline constexpr std::string_view kSsdBudgetKey = "w";
inline constexpr std::string_view kTablePrefix = "t";
inline constexpr std::string_view kDeletedPrefix = "d";
inline constexpr std::string_view kDroppedPrefix = "x";
std::string IndexPageKey(uint64_t table, uint64_t page);
// Keys of the `rows` column family: pins are there so that a safepoint has them.
inline constexpr std::string_view kPinPrefix = "!p";
// The prefix, then the number, big-endian. An object's own key has no prefix.
std::string NumberedKey(std::string_view prefix, uint64_t number);
Result<uint64_t> KeyNumber(std::string_view prefix, std::string_view key);
// The least key after all that start with `prefix`.
std::string PrefixLimit(std::string_view prefix);

// Names the copies of the metadata's tables that make up a safepoint.
struct Manifest {
  struct File {
    std::string name;
    uint64_t level = 0;
    uint64_t size_bytes = 0;
    uint64_t smallest_sequence = 0;
    uint64_t largest_sequence = 0;
    uint64_t checksum = 0;  // of the whole file; 0 in format 1

    friend bool operator==(const File&, const File&) = default;
  };

  std::string store_id;
  uint64_t epoch = 0;
  uint64_t number = 0;
  int64_t time_ns = 0;
  uint64_t watermark = 0;
  uint64_t fast_size_bytes = 0;
  std::vector<File> files;
  uint64_t database_id = 0;  // of the database whose tables these are; 0 in format 1
  uint64_t format = kFormatVersion;

  friend bool operator==(const Manifest&, const Manifest&) = default;
};
std::string EncodeManifest(const Manifest& manifest);
Result<Manifest> DecodeManifest(std::string_view bytes);
// The name in the safepoint of one of the database's tables.
std::string SafepointFileName(uint64_t epoch, uint64_t database_id, uint64_t file_number);
// Whether a name is one of those, of either format, complete or not.
bool IsSafepointFileName(std::string_view name);
// The number that ends the name of one of RocksDB's files or of a copy of it, or 0.
uint64_t FileNumber(std::string_view name);

// How much of each of RocksDB's logs and manifests has been synced.
struct SyncedFiles {
  struct File {
    uint64_t size_bytes = 0;
    uint64_t checksum = 0;  // of that many bytes

    friend bool operator==(const File&, const File&) = default;
  };

  uint64_t serial = 0;
  std::map<std::string, File> files;  // by name in the database's directory

  friend bool operator==(const SyncedFiles&, const SyncedFiles&) = default;
};

// The file has two slots of this size, which are overwritten in turn.
inline constexpr size_t kSyncedSlotBytes = 4096;
std::string EncodeSyncedFiles(const SyncedFiles& synced);
// Ignores what follows in the slot.
Result<SyncedFiles> DecodeSyncedFiles(std::string_view slot);

}  // namespace hotrapfs::tiering
