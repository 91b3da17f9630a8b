// Lives through a year of a mail server, and prints a line of JSON after each week's backup.

#include <absl/flags/flag.h>
#include <absl/flags/parse.h>

#include "tools/bench/ageing/mail_server.h"
#include "tools/bench/load/fatal.h"
#include "tools/bench/load/figures.h"

ABSL_FLAG(std::string, fast, "", "an empty directory");
ABSL_FLAG(std::string, slow, "", "another");
ABSL_FLAG(uint64_t, fast_mib, 256, "fast_size");
ABSL_FLAG(uint64_t, weeks, 52, "how long to live");
ABSL_FLAG(uint64_t, users, 100, "mailboxes");
ABSL_FLAG(uint64_t, busy_half_hours, 8, "of a day: those with mail, and so with a safepoint");
ABSL_FLAG(uint64_t, deliveries, 60, "messages in each of those");
ABSL_FLAG(uint64_t, seed, 1, "of all choices");

int main(int argc, char** argv) {
  using hotrapfs::kMiB;
  using hotrapfs::bench::OrDie;
  absl::ParseCommandLine(argc, argv);
  hotrapfs::ManualClock clock;
  const std::string fast = absl::GetFlag(FLAGS_fast);
  const auto store = OrDie(hotrapfs::objstore::Store::Open(
      {.engine = {.fast_directory = fast,
                  .slow_directory = absl::GetFlag(FLAGS_slow),
                  .fast_size_bytes = absl::GetFlag(FLAGS_fast_mib) * kMiB,
                  .cache = {.size_bytes = 32 * kMiB},
                  .scrub_interval = std::nullopt,  // its reads would count as the backup's
                  .clock = &clock}}));
  hotrapfs::bench::MailServer server(*store, fast, clock,
                                     {.users = absl::GetFlag(FLAGS_users),
                                      .busy_half_hours = absl::GetFlag(FLAGS_busy_half_hours),
                                      .deliveries = absl::GetFlag(FLAGS_deliveries),
                                      .seed = absl::GetFlag(FLAGS_seed)});
  for (uint64_t week = 0; week < absl::GetFlag(FLAGS_weeks); ++week) {
    OrDie(server.LiveThrough(7));
    const hotrapfs::bench::AgeSample sample = OrDie(server.BackUp());
    hotrapfs::bench::Figures()
        .Add("day", sample.day)
        .Add("messages", sample.messages)
        .Add("safepoints", sample.safepoints)
        .Add("fast_tables", sample.fast_tables)
        .Add("slow_tables", sample.slow_tables)
        .Add("logs", sample.logs)
        .Add("descriptors", sample.descriptors)
        .Add("metadata_bytes", sample.metadata_bytes)
        .Add("resident_bytes", sample.resident_bytes)
        .Add("dead_share", sample.dead_share)
        .Add("written_per_byte", sample.written_per_byte)
        .Add("reads_per_message", sample.reads_per_message)
        .Add("read_per_byte", sample.read_per_byte)
        .Print();
  }
  OrDie(store->Close());
}
