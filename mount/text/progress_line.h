#pragma once

#include <chrono>
#include <cstdint>
#include <string>

#include "objstore/basics/progress.h"

namespace hotrapfs::mount {

// "[######--------------]", `width` cells between the brackets.
std::string Bar(uint64_t part, uint64_t whole, size_t width);

// One line on standard error that shows how a long command is getting on, and that is wiped at the
// end. It shows nothing unless standard error is a terminal.
class ProgressLine {
 public:
  ProgressLine();
  ~ProgressLine() { Wipe(); }

  // Cheap enough to call for every file: it draws ten times a second at most.
  void Show(const objstore::Step& step);
  // An objstore::Progress that draws here and never cancels.
  auto Reporter() {
    return [this](const objstore::Step& step) {
      Show(step);
      return true;
    };
  }
  // Call before printing anything else.
  void Wipe();

 private:
  using Clock = std::chrono::steady_clock;

  const bool on_terminal_;
  const Clock::time_point start_ = Clock::now();
  Clock::time_point next_drawing_ = start_;
  bool drawn_ = false;
};

}  // namespace hotrapfs::mount
