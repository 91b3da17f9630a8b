#include "tools/bench/ageing/mail_server.h"

#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <fstream>

#include "objstore/volume/volume.h"
#include "tools/bench/load/content.h"

namespace hotrapfs::bench {
namespace {

using objstore::InodeId;

constexpr uint64_t kHalfHoursPerDay = 48;
constexpr uint32_t kSmallestMessageBytes = 2000;
constexpr uint32_t kLargestMessageBytes = 24000;
constexpr uint64_t kDeliveriesPerVisit = 8;
constexpr size_t kIndexBytesPerMessage = 16;

uint64_t CountFiles(const std::string& directory, std::string_view suffix) {
  const std::filesystem::directory_iterator files(directory);
  return std::count_if(begin(files), end(files), [&](const std::filesystem::directory_entry& file) {
    return file.path().native().ends_with(suffix);
  });
}

uint64_t ResidentBytes() {
  uint64_t mapped_pages = 0;
  uint64_t resident_pages = 0;
  std::ifstream("/proc/self/statm") >> mapped_pages >> resident_pages;
  return resident_pages * getpagesize();
}

double Ratio(uint64_t a, uint64_t b) {
  return static_cast<double>(a) / static_cast<double>(std::max<uint64_t>(b, 1));
}

}  // namespace

MailServer::MailServer(objstore::Store& store, std::string fast_directory, ManualClock& clock,
                       const Shape& shape)
    : store_(store),
      fast_directory_(std::move(fast_directory)),
      clock_(clock),
      shape_(shape),
      random_(shape.seed) {}

Status MailServer::LiveThrough(uint64_t days) {
  if (mailboxes_.empty()) RETURN_IF_ERROR(MakeMailboxes());
  for (const uint64_t end = day_ + days; day_ < end; ++day_) {
    for (uint64_t i = 0; i < shape_.busy_half_hours; ++i) RETURN_IF_ERROR(LiveThroughHalfHour());
    clock_.Advance(std::chrono::minutes(30 * Excess(kHalfHoursPerDay, shape_.busy_half_hours)));
  }
  return {};
}

Result<AgeSample> MailServer::BackUp() {
  const tiering::DiskTraffic before = store_.stats().engine.slow.traffic;
  uint64_t messages = 0;
  uint64_t bytes = 0;
  for (const Mailbox& mailbox : mailboxes_) {
    for (const Message& message : mailbox.messages) {
      RETURN_IF_ERROR(Verify(message));
      ++messages;
      bytes += message.size;
    }
  }
  const tiering::Stats stats = store_.stats().engine;
  return AgeSample{
      .day = day_,
      .messages = messages,
      .safepoints = stats.safepoint.taken,
      .fast_tables = stats.fast.tables,
      .slow_tables = stats.slow.tables,
      .logs = CountFiles(fast_directory_ + "/db", ".log"),
      .descriptors = CountFiles("/proc/self/fd", ""),
      .metadata_bytes = stats.fast.metadata_bytes,
      .resident_bytes = ResidentBytes(),
      .dead_share = 1 - Ratio(stats.slow.live_bytes, stats.slow.table_bytes),
      .written_per_byte =
          Ratio(stats.movement.demoted_bytes + stats.movement.rewritten_slow_bytes, bytes_saved_),
      .reads_per_message = Ratio(stats.slow.traffic.reads - before.reads, messages),
      .read_per_byte = Ratio(stats.slow.traffic.read_bytes - before.read_bytes, bytes)};
}

Status MailServer::MakeMailboxes() {
  constexpr uint32_t kMode = S_IFDIR | 0700;
  for (uint64_t user = 0; user < shape_.users; ++user) {
    Mailbox& mailbox = mailboxes_.emplace_back();
    ASSIGN_OR_RETURN(mailbox.top, Make(objstore::kRootInode, fmt::format("user{}", user), kMode));
    ASSIGN_OR_RETURN(mailbox.tmp, Make(mailbox.top, "tmp", kMode));
    ASSIGN_OR_RETURN(mailbox.cur, Make(mailbox.top, "cur", kMode));
    ASSIGN_OR_RETURN(mailbox.fresh, Make(mailbox.top, "new", kMode));
  }
  return {};
}

Status MailServer::LiveThroughHalfHour() {
  for (uint64_t i = 0; i < shape_.deliveries; ++i) {
    RETURN_IF_ERROR(Deliver(mailboxes_[random_() % mailboxes_.size()]));
    if (random_() % kDeliveriesPerVisit == 0)
      RETURN_IF_ERROR(Visit(mailboxes_[random_() % mailboxes_.size()]));
  }
  // What the store's threads would do in the next seconds must be done before the clock jumps.
  objstore::Volume& volume = store_.volume();
  RETURN_IF_ERROR(volume.orphans.FreeQueued().status());
  RETURN_IF_ERROR(volume.sealer.SealAll());
  clock_.Advance(std::chrono::minutes(30));
  return volume.engine.Settle();
}

Status MailServer::Deliver(Mailbox& mailbox) {
  Message message{.number = files_saved_, .day = day_};
  message.size = kSmallestMessageBytes + random_() % (kLargestMessageBytes - kSmallestMessageBytes);
  ASSIGN_OR_RETURN(message.id, Save(mailbox, mailbox.fresh, NameOf(message),
                                    ThreadContent(message.number, message.size)));
  mailbox.messages.push_back(message);
  return {};
}

Status MailServer::Visit(Mailbox& mailbox) {
  std::deque<Message>& messages = mailbox.messages;
  for (Message& message : messages) {
    if (message.seen) continue;
    const std::string name = NameOf(message);
    message.seen = true;
    RETURN_IF_ERROR(store_.tree().Rename(mailbox.fresh, name, mailbox.cur, NameOf(message)));
  }
  if (!messages.empty()) {
    const auto chosen = messages.begin() + static_cast<ptrdiff_t>(random_() % messages.size());
    RETURN_IF_ERROR(Verify(*chosen));
    RETURN_IF_ERROR(store_.tree().Unlink(mailbox.cur, NameOf(*chosen)));
    messages.erase(chosen);
  }
  for (; !messages.empty() && messages.front().day + shape_.kept_days < day_;
       messages.pop_front()) {
    RETURN_IF_ERROR(store_.tree().Unlink(mailbox.cur, NameOf(messages.front())));
  }
  const size_t index_bytes = (messages.size() + 1) * kIndexBytesPerMessage;
  return Save(mailbox, mailbox.top, "index", ThreadContent(files_saved_, index_bytes)).status();
}

Result<InodeId> MailServer::Make(InodeId parent, std::string_view name, uint32_t mode) {
  ASSIGN_OR_RETURN(const objstore::Attributes made, store_.tree().Create(parent, name, {mode}, {}));
  store_.inodes().Forget(made.id, 1);
  return made.id;
}

Result<InodeId> MailServer::Save(const Mailbox& mailbox, InodeId parent, std::string_view name,
                                 std::string_view bytes) {
  ASSIGN_OR_RETURN(const InodeId id, Make(mailbox.tmp, name, S_IFREG | 0600));
  RETURN_IF_ERROR(store_.files().Write(id, 0, bytes));
  RETURN_IF_ERROR(store_.tree().Rename(mailbox.tmp, name, parent, name));
  ++files_saved_;
  bytes_saved_ += bytes.size();
  return id;
}

Status MailServer::Verify(const Message& message) {
  std::string bytes(message.size + 1, '\0');
  ASSIGN_OR_RETURN(const size_t size, store_.files().Read(message.id, 0, bytes));
  if (std::string_view(bytes).substr(0, size) == ThreadContent(message.number, message.size))
    return {};
  return Error(EBADMSG, "message {} has changed", message.number);
}

std::string MailServer::NameOf(const Message& message) {
  return fmt::format("{}.M{}P{}.mail.example.org,S={}{}", 1'700'000'000 + message.number,
                     Scramble(message.number) % 1'000'000, message.number % 32768, message.size,
                     message.seen ? ":2,S" : "");
}

}  // namespace hotrapfs::bench
