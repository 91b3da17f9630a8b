#pragma once

#include <gtest/gtest.h>
#include <sys/types.h>

#include <array>
#include <chrono>
#include <optional>
#include <ostream>
#include <string>
#include <vector>

#include "base/unique_fd.h"

namespace hotrapfs::test {

// A program, found on $PATH, and its arguments. No shell sees them.
using Command = std::vector<std::string>;

struct RunOptions {
  std::string directory;      // empty: the test's own
  std::string input;          // standard input
  std::optional<uid_t> user;  // also its group, with no others
  // Only ends a program that would otherwise hang.
  std::chrono::seconds limit{300};
};

struct Outcome {
  int exit_code = 0;  // 128 + N after signal N; 127 if the program could not be started
  std::string out;
  std::string err;
};

std::ostream& operator<<(std::ostream& stream, const Outcome& outcome);

// For EXPECT_TRUE: a failure shows the program's output.
::testing::AssertionResult Succeeded(const Outcome& outcome);

// A child process, which is killed if nobody waited for it.
class Process {
 public:
  explicit Process(const Command& command, const RunOptions& options = {});
  ~Process();

  pid_t pid() const { return pid_; }
  bool running() const;
  void Signal(int signal) const;
  // What it has written so far.
  std::string out() const;
  std::string err() const;
  // Call once. Throws if the limit passes.
  Outcome Wait();

 private:
  std::string name_;
  std::chrono::seconds limit_;
  UniqueFd out_;
  UniqueFd err_;
  UniqueFd handle_;  // a pidfd, until the process is reaped
  pid_t pid_ = 0;
};

// Not named Run, which GoogleTest's fixtures hide.
Outcome Execute(const Command& command, const RunOptions& options = {});

// The standard output of a step that the test depends on. A failure ends the test with its output.
std::string MustExecute(const Command& command, const RunOptions& options = {});

// A pidfd names one process for good, where a pid may pass to another. Invalid if it has gone.
UniqueFd OpenProcess(pid_t pid);
void SignalProcess(const UniqueFd& process, int signal);
bool AwaitExit(const UniqueFd& process, std::chrono::milliseconds limit);

std::vector<pid_t> ThreadsOf(pid_t process);
std::vector<pid_t> ChildrenOf(pid_t process);

struct SystemCall {
  int64_t number = 0;  // such as SYS_read
  std::array<uint64_t, 6> arguments{};
};

// The call in which a thread sleeps. Nothing if it is running, or has gone.
std::optional<SystemCall> SleepingIn(pid_t thread);

}  // namespace hotrapfs::test
