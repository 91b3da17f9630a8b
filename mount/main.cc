#include <fcntl.h>
#include <unistd.h>

#include <cstdio>

#include "mount/commands/command_line.h"
#include "mount/daemon/daemon.h"

// jemalloc reads its settings from this symbol. Huge pages spare the caches and the buffers of
// direct I/O most of their page faults, and few arenas keep the rounding up to them small.
extern "C" {
const char* malloc_conf = "thp:always,narenas:4";
}

int main(int argc, char** argv) {
  using hotrapfs::mount::Exit;

  // If a standard stream were closed, a file of the store could take its number.
  int spare = 0;
  while ((spare = open("/dev/null", O_RDWR)) >= 0 && spare <= STDERR_FILENO) {
  }
  close(spare);

  hotrapfs::mount::LogQuietly();
  hotrapfs::mount::RaiseOpenFileLimit();
  Exit exit = hotrapfs::mount::RunCommandLine({argv + 1, argv + argc});
  if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0) {
    exit = hotrapfs::mount::ReportStatus(hotrapfs::ErrnoError("cannot write the output"));
  }
  return static_cast<int>(exit);
}
