#include "tests/mounted/process.h"

#include <grp.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <csignal>
#include <filesystem>
#include <fstream>
#include <stdexcept>
#include <system_error>

#include "tests/mounted/files.h"

namespace hotrapfs::test {
namespace {

// A file in memory, so that a child never blocks on its output as it would on a pipe.
UniqueFd MemoryFile(const std::string& bytes = {}) {
  UniqueFd file(memfd_create("test", MFD_CLOEXEC));
  if (!file.valid() || pwrite(file.get(), bytes.data(), bytes.size(), 0) < 0) {
    throw std::system_error(errno, std::generic_category(), "memfd");
  }
  return file;
}

std::string Contents(const UniqueFd& file) {
  return ReadFile("/proc/self/fd/" + std::to_string(file.get()));
}

bool Become(uid_t user) {
  return setgroups(0, nullptr) == 0 && setgid(user) == 0 && setuid(user) == 0;
}

}  // namespace

std::ostream& operator<<(std::ostream& stream, const Outcome& outcome) {
  return stream << "exit code " << outcome.exit_code << "\n" << outcome.out << outcome.err;
}

::testing::AssertionResult Succeeded(const Outcome& outcome) {
  return ::testing::AssertionResult(outcome.exit_code == 0) << outcome;
}

Process::Process(const Command& command, const RunOptions& options)
    : name_(command.at(0)), limit_(options.limit), out_(MemoryFile()), err_(MemoryFile()) {
  const UniqueFd input = MemoryFile(options.input);
  std::vector<char*> words;
  for (const std::string& word : command) words.push_back(const_cast<char*>(word.c_str()));
  words.push_back(nullptr);

  pid_ = fork();
  if (pid_ < 0) throw std::system_error(errno, std::generic_category(), "fork");
  if (pid_ == 0) {
    dup2(input.get(), STDIN_FILENO);
    dup2(out_.get(), STDOUT_FILENO);
    dup2(err_.get(), STDERR_FILENO);
    if ((options.directory.empty() || chdir(options.directory.c_str()) == 0) &&
        (!options.user || Become(*options.user))) {
      execvp(words[0], words.data());
    }
    perror(words[0]);
    _exit(127);
  }
  handle_ = OpenProcess(pid_);
}

Process::~Process() {
  if (!handle_.valid()) return;
  Signal(SIGKILL);
  // A process that is stuck in a filesystem may outlive even SIGKILL.
  AwaitExit(handle_, std::chrono::seconds(10));
  waitpid(pid_, nullptr, WNOHANG);
}

bool Process::running() const { return !AwaitExit(handle_, {}); }

void Process::Signal(int signal) const { SignalProcess(handle_, signal); }

std::string Process::out() const { return Contents(out_); }

std::string Process::err() const { return Contents(err_); }

Outcome Process::Wait() {
  if (!AwaitExit(handle_, limit_)) throw std::runtime_error(name_ + " hangs\n" + out() + err());
  int status = 0;
  waitpid(pid_, &status, 0);
  handle_ = UniqueFd();
  return {WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status), out(), err()};
}

Outcome Execute(const Command& command, const RunOptions& options) {
  return Process(command, options).Wait();
}

std::string MustExecute(const Command& command, const RunOptions& options) {
  Outcome outcome = Execute(command, options);
  if (outcome.exit_code != 0) {
    throw std::runtime_error(::testing::PrintToString(command) + ": " +
                             ::testing::PrintToString(outcome));
  }
  return std::move(outcome.out);
}

UniqueFd OpenProcess(pid_t pid) {
  return UniqueFd(static_cast<int>(syscall(SYS_pidfd_open, pid, 0)));
}

void SignalProcess(const UniqueFd& process, int signal) {
  syscall(SYS_pidfd_send_signal, process.get(), signal, nullptr, 0);
}

bool AwaitExit(const UniqueFd& process, std::chrono::milliseconds limit) {
  if (!process.valid()) return true;
  pollfd exit{process.get(), POLLIN, 0};
  return TEMP_FAILURE_RETRY(poll(&exit, 1, static_cast<int>(limit.count()))) == 1;
}

std::vector<pid_t> ThreadsOf(pid_t process) {
  std::vector<pid_t> threads;
  for (const auto& entry :
       std::filesystem::directory_iterator("/proc/" + std::to_string(process) + "/task")) {
    threads.push_back(std::stoi(entry.path().filename()));
  }
  return threads;
}

std::vector<pid_t> ChildrenOf(pid_t process) {
  std::vector<pid_t> children;
  for (const auto& entry : std::filesystem::directory_iterator("/proc")) {
    if (std::isdigit(entry.path().filename().native()[0]) == 0) continue;
    std::ifstream status(entry.path() / "status");
    for (std::string line; std::getline(status, line);) {
      if (line == "PPid:\t" + std::to_string(process))
        children.push_back(std::stoi(entry.path().filename()));
    }
  }
  return children;
}

std::optional<SystemCall> SleepingIn(pid_t thread) {
  std::ifstream file("/proc/" + std::to_string(thread) + "/syscall");
  SystemCall call;
  file >> call.number >> std::hex;
  for (uint64_t& argument : call.arguments) file >> argument;
  return file ? std::optional(call) : std::nullopt;
}

}  // namespace hotrapfs::test
