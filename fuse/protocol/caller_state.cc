#include "fuse/protocol/caller_state.h"

#include <fmt/core.h>

#include <cerrno>
#include <charconv>
#include <csignal>
#include <fstream>
#include <sstream>
#include <string>

namespace hotrapfs::fuse {
namespace {

constexpr uint64_t SignalBit(int signal) { return uint64_t{1} << (signal - 1); }

// By default these are ignored, or only stop the program.
constexpr uint64_t kSurvivableSignals =
    SignalBit(SIGCHLD) | SignalBit(SIGCONT) | SignalBit(SIGURG) | SignalBit(SIGWINCH) |
    SignalBit(SIGSTOP) | SignalBit(SIGTSTP) | SignalBit(SIGTTIN) | SignalBit(SIGTTOU);

// The text from the field's value on. The kernel escapes newlines in the thread's name.
std::string_view StatusField(std::string_view status, std::string_view name) {
  const std::string label = fmt::format("\n{}:\t", name);
  const size_t found = status.find(label);
  return found == std::string_view::npos ? "" : status.substr(found + label.size());
}

uint64_t HexField(std::string_view status, std::string_view name) {
  const std::string_view text = StatusField(status, name);
  uint64_t value = 0;
  std::from_chars(text.data(), text.data() + text.size(), value, 16);
  return value;
}

std::string ReadProcFile(pid_t id, std::string_view name) {
  std::ostringstream text;
  text << std::ifstream(fmt::format("/proc/{}/{}", id, name)).rdbuf();
  return std::move(text).str();
}

}  // namespace

bool StatusShowsDying(std::string_view status) {
  const std::string_view state = StatusField(status, "State");
  if (state.starts_with('Z') || state.starts_with('X')) return true;
  const uint64_t pending = HexField(status, "SigPnd") | HexField(status, "ShdPnd");
  // The kernel turns most fatal signals into SIGKILL at once. It does not for those that dump core,
  // nor for one that arrives while a handled signal is pending.
  if ((pending & SignalBit(SIGKILL)) != 0) return true;
  if (HexField(status, "TracerPid") != 0) return false;  // a debugger may drop any other signal
  const uint64_t harmless = kSurvivableSignals | HexField(status, "SigBlk") |
                            HexField(status, "SigIgn") | HexField(status, "SigCgt");
  return (pending & ~harmless) != 0;
}

bool IsDying(Caller thread) {
  if (thread == Caller::kUnknown) return false;
  const auto id = static_cast<pid_t>(thread);
  const std::ifstream file(fmt::format("/proc/{}/status", id));
  if (!file) return kill(id, 0) != 0 && errno == ESRCH;
  std::ostringstream status;
  status << file.rdbuf();
  return StatusShowsDying(status.str());
}

Process ProcessOf(Caller thread) {
  const std::string status = ReadProcFile(static_cast<pid_t>(thread), "status");
  const std::string_view group = StatusField(status, "Tgid");
  Process process;
  std::from_chars(group.data(), group.data() + group.size(), process.pid);
  process.name = ReadProcFile(process.pid, "comm");
  if (process.name.ends_with('\n')) process.name.pop_back();
  return process;
}

}  // namespace hotrapfs::fuse
