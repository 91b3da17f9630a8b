#pragma once

#include <deque>
#include <random>
#include <string>
#include <vector>

#include "base/manual_clock.h"
#include "objstore/store.h"

namespace hotrapfs::bench {

// What a store holds and costs after some days.
struct AgeSample {
  uint64_t day = 0;
  uint64_t messages = 0;
  uint64_t safepoints = 0;
  uint64_t fast_tables = 0;
  uint64_t slow_tables = 0;
  uint64_t logs = 0;
  uint64_t descriptors = 0;
  uint64_t metadata_bytes = 0;
  uint64_t resident_bytes = 0;
  double dead_share = 0;        // of the slow tables
  double written_per_byte = 0;  // to slow tables, for each byte stored so far
  // Of the backup on that day.
  double reads_per_message = 0;
  double read_per_byte = 0;
};

// Years of a Maildir server, in a store that runs on `clock`. Mail is delivered, read, flagged and
// expunged, each user's index file is saved anew, and a backup checks every message.
class MailServer {
 public:
  struct Shape {
    uint64_t users = 100;
    uint64_t busy_half_hours = 48;  // in a day; each ends with a safepoint
    uint64_t deliveries = 20;       // in each of those
    uint64_t kept_days = 120;
    uint64_t seed = 1;
  };

  MailServer(objstore::Store& store, std::string fast_directory, ManualClock& clock,
             const Shape& shape);

  Status LiveThrough(uint64_t days);
  // Reads all mail, mailbox by mailbox. EBADMSG if any differs from what was delivered.
  Result<AgeSample> BackUp();

 private:
  struct Message {
    uint64_t number = 0;
    uint64_t day = 0;
    uint32_t size = 0;
    objstore::InodeId id{};
    bool seen = false;  // then it is in cur/
  };
  struct Mailbox {
    objstore::InodeId top, tmp, fresh, cur;
    std::deque<Message> messages;  // oldest first
  };

  Status MakeMailboxes();
  Status LiveThroughHalfHour();
  Status Deliver(Mailbox& mailbox);
  // The user moves new mail to cur/, deletes some, and expunges what has grown old.
  Status Visit(Mailbox& mailbox);
  Result<objstore::InodeId> Make(objstore::InodeId parent, std::string_view name, uint32_t mode);
  // Writes a file in tmp/, and renames it.
  Result<objstore::InodeId> Save(const Mailbox& mailbox, objstore::InodeId parent,
                                 std::string_view name, std::string_view bytes);
  Status Verify(const Message& message);
  static std::string NameOf(const Message& message);

  objstore::Store& store_;
  const std::string fast_directory_;
  ManualClock& clock_;
  const Shape shape_;
  std::mt19937_64 random_;
  std::vector<Mailbox> mailboxes_;
  uint64_t day_ = 0;
  uint64_t files_saved_ = 0;
  uint64_t bytes_saved_ = 0;
};

}  // namespace hotrapfs::bench
