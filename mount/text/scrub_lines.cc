#include "mount/text/scrub_lines.h"

#include "base/text.h"
#include "mount/text/quantities.h"

namespace hotrapfs::mount {

std::vector<std::string> ScrubLines(const objstore::ScrubReport& report,
                                    const std::string& mountpoint) {
  const tiering::ScrubTotals& totals = report.totals;
  const uint64_t faults = totals.mended_faults + totals.unmended_faults;
  std::vector<std::string> lines;
  for (const tiering::Fault& fault : report.faults) {
    lines.push_back((fault.repaired ? "mended: " : "not mended: ") + fault.description);
  }
  if (faults > report.faults.size()) {
    lines.push_back("and " + Counted(faults - report.faults.size(), "more fault"));
  }
  for (const std::string& path : report.damaged_files) {
    lines.push_back("damaged: " + Quoted(mountpoint + path));
  }
  if (totals.damaged_files > report.damaged_files.size()) {
    lines.push_back(
        "and " + Counted(totals.damaged_files - report.damaged_files.size(), "more damaged file"));
  }
  const std::string found = faults == 0
                                ? "no faults"
                                : fmt::format("{}, {} mended, {}", Counted(faults, "fault"),
                                              FormatCount(totals.mended_faults),
                                              Counted(totals.damaged_files, "damaged file"));
  lines.push_back(fmt::format("verified {}: {}", FormatBytes(totals.verified_bytes), found));
  return lines;
}

}  // namespace hotrapfs::mount
