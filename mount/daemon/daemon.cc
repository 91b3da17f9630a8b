#include "mount/daemon/daemon.h"

#include <fcntl.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/sinks/syslog_sink.h>
#include <spdlog/spdlog.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdlib>

#include "base/coding.h"
#include "base/log.h"
#include "base/unique_fd.h"

namespace hotrapfs::mount {
namespace {

void LogTo(spdlog::sink_ptr sink, const std::string& pattern) {
  spdlog::set_default_logger(std::make_shared<spdlog::logger>("hotrapfs", std::move(sink)));
  spdlog::set_pattern(pattern);
}

// What a starting daemon tells its parent: an errno or 0, then a message.
void SendStartReport(UniqueFd pipe, int code, const std::string& message) {
  std::string report;
  PutVarint(report, code);
  report += message;
  if (write(pipe.get(), report.data(), report.size()) < 0) {
    log::Warning("the command that started this daemon has gone");
  }
}

Result<std::string> ReceiveStartReport(const UniqueFd& pipe, pid_t daemon) {
  std::string report;
  std::array<char, 4096> chunk;
  for (ssize_t count; (count = TEMP_FAILURE_RETRY(read(pipe.get(), &chunk, chunk.size()))) > 0;) {
    report.append(chunk.data(), count);
  }
  Decoder decoder(report);
  const auto code = static_cast<int>(decoder.Varint());
  if (decoder.ok() && code == 0) return std::string(decoder.Rest());
  int end = 0;
  waitpid(daemon, &end, 0);
  if (decoder.ok()) return Status(code, std::string(decoder.Rest()));
  return Error(EIO, "the daemon died while starting ({}); mount with -f to see its log",
               WIFSIGNALED(end) ? strsignal(WTERMSIG(end)) : "no reason given");
}

Status RunBody(DaemonBody body, const std::function<void(const std::string&)>& ready) {
  std::signal(SIGPIPE, SIG_IGN);
  if (chdir("/") != 0) return ErrnoError("cannot leave the working directory");
  return body(ready);
}

[[noreturn]] void BeDaemon(DaemonBody body, UniqueFd parent) {
  // A caller that reads our output to its end, or holds a lock on a descriptor that we inherited,
  // would otherwise wait for as long as the mount lasts.
  CloseDescriptorsExcept({parent.get()});
  LogTo(std::make_shared<spdlog::sinks::syslog_sink_mt>("hotrapfs", LOG_PID, LOG_DAEMON, false),
        "%v");
  const Status status = RunBody(body, [&](const std::string& line) {
    log::Info("{}", line);
    // Not sooner: an automounter lets only its own process group near a pending mount point.
    LeaveTerminal();
    SendStartReport(std::move(parent), 0, line);
  });
  if (!status.ok()) log::Error("{}", status.message());
  if (parent.valid()) SendStartReport(std::move(parent), status.code(), status.message());
  std::exit(status.ok() ? EXIT_SUCCESS : EXIT_FAILURE);
}

}  // namespace

Result<std::string> RunInBackground(DaemonBody body) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return ErrnoError("cannot make a pipe");
  UniqueFd reader(ends[0]);
  UniqueFd writer(ends[1]);
  const pid_t daemon = fork();
  if (daemon < 0) return ErrnoError("cannot start the daemon");
  if (daemon == 0) {
    reader = UniqueFd();
    BeDaemon(body, std::move(writer));
  }
  writer = UniqueFd();
  return ReceiveStartReport(reader, daemon);
}

Status RunInForeground(DaemonBody body) {
  LogTo(std::make_shared<spdlog::sinks::stderr_sink_mt>(), "%Y-%m-%d %H:%M:%S.%e %l: %v");
  return RunBody(body, [](const std::string& line) { log::Info("{}", line); });
}

void CloseDescriptorsExcept(std::initializer_list<int> keep) {
  const int highest = std::max(keep);
  for (int fd = STDERR_FILENO + 1; fd < highest; ++fd) {
    if (std::find(keep.begin(), keep.end(), fd) == keep.end()) close(fd);
  }
  closefrom(highest + 1);
}

void LeaveTerminal() {
  setsid();
  const UniqueFd null(open("/dev/null", O_RDWR | O_CLOEXEC));
  for (const int fd : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) dup2(null.get(), fd);
}

void LogQuietly() {
  LogTo(std::make_shared<spdlog::sinks::stderr_sink_mt>(), "hotrapfs: %l: %v");
  spdlog::default_logger_raw()->set_level(spdlog::level::warn);
}

void RaiseOpenFileLimit() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

}  // namespace hotrapfs::mount
