#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "base/status.h"
#include "mount/stats/figures.h"
#include "objstore/basics/copy_report.h"
#include "objstore/placement.h"

// What the commands and the daemon say to each other through the control ioctl. A request is about
// the file or directory that the ioctl is made on, so it needs no path, and the kernel has already
// checked that the caller can open it.
namespace hotrapfs::mount {

enum class Operation : uint8_t {
  // For every user, and answered at once.
  kStats,
  kWhereFile,
  // For root and the mount's owner alone. All but kPoll start a job.
  kPoll,
  kWhereTree,
  kSync,
  kPin,
  kUnpin,
  kWarm,
  kEvict,
  kImport,
  kPrepareUnmount,
  kRemount,
  kScrub,
  kCompact,
  kCreateSnapshot,
  kDeleteSnapshot,
  kFreeze,
  kListSnapshots,  // for every user, and answered at once
  kTop,
  kLast = kTop,
};

constexpr bool IsPublic(Operation operation) {
  return operation == Operation::kStats || operation == Operation::kWhereFile ||
         operation == Operation::kListSnapshots;
}

constexpr bool NamesSnapshot(Operation operation) {
  return operation == Operation::kCreateSnapshot || operation == Operation::kDeleteSnapshot;
}

struct Request {
  Operation operation = Operation::kStats;
  uint64_t job = 0;  // for kPoll; for kListSnapshots, how many to skip
  // For kImport: an absolute path, and what it leads to for the caller.
  std::string source;
  uint64_t source_device = 0;
  uint64_t source_inode = 0;
  std::string options;  // for kRemount: what followed -o
  std::string name;     // if NamesSnapshot

  friend bool operator==(const Request&, const Request&) = default;
};

// An objstore::Step that owns its string.
struct JobStep {
  std::string stage;
  objstore::Step::Unit unit = objstore::Step::Unit::kOther;
  uint64_t done = 0;
  uint64_t total = 0;
};

// Where another process finds the file to which a daemon will write how closing the store went.
struct CloseStatusAddress {
  uint64_t pid = 0;
  uint64_t descriptor = 0;
  uint64_t inode = 0;
};

struct Reply {
  Status status;
  uint64_t job = 0;  // if not zero, there is more to come: poll this job
  JobStep step;

  Figures figures;                    // of kStats, and see snapshot_requests.h
  objstore::Whereabouts whereabouts;  // of kWhereFile, kWhereTree and kEvict
  // kScrub uses `copied` too: its lines of output, its damaged files, and all that stays damaged.
  // kTop uses it for its lines of output.
  objstore::CopyReport copied;      // of kImport; its problems may take several replies
  CloseStatusAddress close_status;  // of kPrepareUnmount
};

// Longer messages and problems are cut, so that a reply with kMaxProblemBytes of problems fits.
inline constexpr size_t kMaxLineBytes = 6000;
inline constexpr size_t kMaxProblemBytes = 8000;

// Pure functions. The decoders accept any bytes, and give EPROTO for those that no encoder makes.
std::string EncodeRequest(const Request& request);
Result<Request> DecodeRequest(std::string_view bytes);
std::string EncodeReply(const Reply& reply);
Result<Reply> DecodeReply(std::string_view bytes);

}  // namespace hotrapfs::mount
