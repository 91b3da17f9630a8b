// What a store of very many mail messages costs. Each verb is one process, so that its processor
// time and peak memory are its own. It uses the library, since a mount would take far longer to
// fill.

#include <absl/flags/flag.h>
#include <absl/flags/parse.h>
#include <sys/resource.h>

#include <functional>
#include <map>
#include <thread>

#include "objstore/check.h"
#include "objstore/export.h"
#include "objstore/recover.h"
#include "objstore/store.h"
#include "objstore/volume/volume.h"
#include "tools/bench/load/content.h"
#include "tools/bench/load/fatal.h"
#include "tools/bench/load/figures.h"

ABSL_FLAG(uint64_t, files, 1'000'000, "How many messages the store is filled with");
ABSL_FLAG(uint64_t, memory_mib, 0, "The memory of check, export and recover; 0 for their default");
ABSL_FLAG(bool, whole_mailboxes, false, "Whether expunge deletes mailboxes, or the oldest mail");
ABSL_FLAG(std::string, destination, "", "Where export copies to");

namespace hotrapfs::bench {
namespace {

using objstore::InodeId;
using objstore::Store;

constexpr uint64_t kMessagesPerMailbox = 5000;
// The metadata hardly depends on it, and the time to fill a store does.
constexpr size_t kMessageBytes = 128;
// Half an hour of a busy server.
constexpr uint64_t kMessagesPerSafepoint = 10'000;
// Longer than the store waits before it compacts after deletes.
constexpr std::chrono::seconds kQuietTime(8);

struct Settings {
  objstore::StoreOptions store;
  uint64_t files = 0;
  objstore::Workspace workspace;
  bool whole_mailboxes = false;
};

// The wall time and processor time since it was made, and the peak memory of the process.
class Cost {
 public:
  void Print(Figures figures = {}) const {
    const rusage now = Usage();
    figures.Add("seconds", watch_.seconds())
        .Add("cpu_seconds", CpuSeconds(now) - CpuSeconds(start_))
        .Add("peak_mib", static_cast<double>(now.ru_maxrss) / 1024)
        .Print();
  }

 private:
  static rusage Usage() {
    rusage usage{};
    getrusage(RUSAGE_SELF, &usage);
    return usage;
  }
  static double CpuSeconds(const rusage& usage) {
    return static_cast<double>(usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) +
           static_cast<double>(usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) / 1e6;
  }

  Stopwatch watch_;
  const rusage start_ = Usage();
};

// Messages are numbered in order of arrival, and go to the mailboxes in turns.
class MailStore {
 public:
  explicit MailStore(const Settings& settings) : store_(OrDie(Store::Open(settings.store))) {
    for (uint64_t user = 0; user * kMessagesPerMailbox < settings.files; ++user) {
      const InodeId home = Directory(objstore::kRootInode, fmt::format("user{}", user));
      Directory(home, "new");
      Directory(home, "tmp");
      mailboxes_.push_back(Directory(home, "cur"));
    }
  }

  void Deliver(uint64_t message) {
    const InodeId id =
        OrDie(store_->tree().Create(MailboxOf(message), Name(message), {S_IFREG | 0600}, {})).id;
    OrDie(store_->files().Write(id, 0, ThreadContent(message, kMessageBytes)));
    store_->inodes().Forget(id, 1);
  }
  void Expunge(uint64_t message) {
    OrDie(store_->tree().Unlink(MailboxOf(message), Name(message)));
  }
  uint64_t UserOf(uint64_t message) const { return message % mailboxes_.size(); }

  void Settle() {
    OrDie(store_->Flush());
    OrDie(store_->volume().engine.Settle());
  }

  // Takes a safepoint, and prints its cost.
  void MeasureSafepoint() {
    Settle();
    const tiering::Stats before = store_->stats().engine;
    const Cost cost;
    OrDie(store_->TakeSafepoint());
    const objstore::StoreStats now = store_->stats();
    const tiering::Stats& after = now.engine;
    const uint64_t written = after.slow.traffic.written_bytes - before.slow.traffic.written_bytes;
    cost.Print(Figures()
                   .Add("slow_written_bytes", static_cast<double>(written))
                   .Add("metadata_bytes", static_cast<double>(after.fast.metadata_bytes))
                   .Add("inodes", static_cast<double>(now.inodes)));
  }

 private:
  // As Dovecot names a message that has been read.
  static std::string Name(uint64_t message) {
    const uint64_t random = Scramble(message);
    const uint64_t size = 2000 + (random >> 40) % 60'000;
    return fmt::format("{}.M{}P{}.mx1.example.org,S={},W={}:2,S", 1'700'000'000 + 3 * message,
                       random % 1'000'000, 1000 + (random >> 20) % 60'000, size, size + size / 50);
  }
  InodeId MailboxOf(uint64_t message) const { return mailboxes_[UserOf(message)]; }
  InodeId Directory(InodeId parent, const std::string& name) {
    const auto found = store_->tree().Lookup(parent, name);
    return OrDie(found.ok() ? found : store_->tree().Create(parent, name, {S_IFDIR | 0700}, {})).id;
  }

  const std::unique_ptr<Store> store_;
  std::vector<InodeId> mailboxes_;
};

void Fill(const Settings& settings) {
  MailStore mail(settings);
  for (uint64_t message = 0; message < settings.files; ++message) mail.Deliver(message);
  mail.Settle();
}

void Open(const Settings& settings) {
  const Cost cost;
  const std::unique_ptr<Store> store = OrDie(Store::Open(settings.store));
  const objstore::StoreStats stats = store->stats();
  cost.Print(Figures()
                 .Add("metadata_bytes", static_cast<double>(stats.engine.fast.metadata_bytes))
                 .Add("inodes", static_cast<double>(stats.inodes)));
}

void Safepoint(const Settings& settings) { MailStore(settings).MeasureSafepoint(); }

void Deliver(const Settings& settings) {
  MailStore mail(settings);
  for (uint64_t more = 0; more < kMessagesPerSafepoint; ++more) mail.Deliver(settings.files + more);
  mail.MeasureSafepoint();
}

// Deletes a seventh of the messages: the oldest of each mailbox, or all of every seventh.
void Expunge(const Settings& settings) {
  MailStore mail(settings);
  for (uint64_t message = 0; message < settings.files; ++message) {
    if (settings.whole_mailboxes ? mail.UserOf(message) % 7 == 0 : message < settings.files / 7) {
      mail.Expunge(message);
    }
  }
  std::this_thread::sleep_for(kQuietTime);
  mail.MeasureSafepoint();
}

void Check(const Settings& settings) {
  const Cost cost;
  const objstore::CheckReport report = OrDie(objstore::Check(
      settings.store.engine, {.workspace = settings.workspace}, objstore::IgnoreProgress));
  if (report.faults > 0) Fatal(report.findings.front().description);
  cost.Print();
}

void Export(const Settings& settings) {
  const Cost cost;
  const objstore::CopyReport report =
      OrDie(objstore::Export(settings.store.engine, absl::GetFlag(FLAGS_destination),
                             objstore::IgnoreProgress, settings.workspace));
  if (report.problem_count > 0) Fatal(report.problems.front());
  cost.Print();
}

void Recover(const Settings& settings) {
  const Cost cost;
  OrDie(objstore::Recover(settings.store.engine, objstore::IgnoreProgress, nullptr,
                          settings.workspace));
  cost.Print();
}

void Run(const std::vector<char*>& words) {
  const std::map<std::string, std::function<void(const Settings&)>> verbs = {
      {"fill", Fill},       {"open", Open},   {"safepoint", Safepoint}, {"deliver", Deliver},
      {"expunge", Expunge}, {"check", Check}, {"export", Export},       {"recover", Recover}};
  if (words.size() != 4 || !verbs.contains(words[1])) {
    Fatal(
        "usage: fill|open|safepoint|deliver|expunge|check|export|recover FAST SLOW; see "
        "--helpfull");
  }
  Settings settings{.files = absl::GetFlag(FLAGS_files),
                    .whole_mailboxes = absl::GetFlag(FLAGS_whole_mailboxes)};
  settings.store.engine = {.fast_directory = words[2],
                           .slow_directory = words[3],
                           .fast_size_bytes = 16 * kGiB,
                           .safepoint_interval = std::chrono::days(1)};
  if (const uint64_t mib = absl::GetFlag(FLAGS_memory_mib); mib > 0) {
    settings.workspace.memory_bytes = mib * kMiB;
  }
  verbs.at(words[1])(settings);
}

}  // namespace
}  // namespace hotrapfs::bench

int main(int argc, char** argv) { hotrapfs::bench::Run(absl::ParseCommandLine(argc, argv)); }
