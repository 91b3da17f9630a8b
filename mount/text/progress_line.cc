#include "mount/text/progress_line.h"

#include <fmt/core.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <cstdio>

#include "base/text.h"
#include "mount/text/quantities.h"

namespace hotrapfs::mount {
namespace {

double Completed(uint64_t part, uint64_t whole) {
  return whole == 0 ? 0 : static_cast<double>(std::min(part, whole)) / static_cast<double>(whole);
}

size_t TerminalColumns() {
  winsize size{};
  return ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : 80;
}

}  // namespace

std::string Bar(uint64_t part, uint64_t whole, size_t width) {
  const size_t filled = std::lround(Completed(part, whole) * static_cast<double>(width));
  return "[" + std::string(filled, '#') + std::string(width - filled, '-') + "]";
}

ProgressLine::ProgressLine() : on_terminal_(isatty(STDERR_FILENO) == 1) {}

void ProgressLine::Show(const objstore::Step& step) {
  if (!on_terminal_) return;
  const Clock::time_point now = Clock::now();
  if (now < next_drawing_) return;
  next_drawing_ = now + std::chrono::milliseconds(100);

  std::string line = step.stage.empty() ? "working" : Escaped(step.stage);
  if (step.total > 0) {
    line += fmt::format(" {} {:.0f}%", Bar(step.done, step.total, 20),
                        100 * Completed(step.done, step.total));
  }
  if (step.unit == objstore::Step::Unit::kFiles) line += " " + Counted(step.done, "file");
  if (step.unit == objstore::Step::Unit::kBytes) line += " " + FormatBytes(step.done);
  line += ", " + FormatDuration(std::chrono::floor<std::chrono::seconds>(now - start_));
  // A line that wrapped could not be drawn over.
  std::fputs(("\r" + line.substr(0, TerminalColumns() - 1) + "\033[K").c_str(), stderr);
  drawn_ = true;
}

void ProgressLine::Wipe() {
  if (drawn_) std::fputs("\r\033[K", stderr);
  drawn_ = false;
}

}  // namespace hotrapfs::mount
