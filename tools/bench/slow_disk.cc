// Serves a disk image through FUSE at the pace of a hard disk with one arm. With a loop device and
// a filesystem on top, every program sees the same slow disk.
#define FUSE_USE_VERSION 35
#include <absl/flags/flag.h>
#include <absl/flags/parse.h>
#include <fcntl.h>
#include <fuse.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <string>
#include <thread>

#include "base/text.h"
#include "base/unique_fd.h"
#include "base/units.h"
#include "tools/bench/load/disk.h"
#include "tools/bench/load/fatal.h"

ABSL_FLAG(double, seek_us, 2500, "the time of any seek");
ABSL_FLAG(double, mib_per_s, 250, "the rate of sequential transfer");

namespace hotrapfs::bench {
namespace {

// For the one thread that serves the mount.
struct SlowDisk {
  // A short skip forward costs what the platter needs to pass over it; anything else is a seek.
  void Travel(off_t offset, size_t size) {
    const double skip_us = offset >= head ? (offset - head) / bytes_per_us : seek_us;
    const double us = std::min(skip_us, seek_us) + size / bytes_per_us;
    head = offset + size;
    if (delays) std::this_thread::sleep_for(std::chrono::duration<double, std::micro>(us));
  }

  UniqueFd image;
  double seek_us = absl::GetFlag(FLAGS_seek_us);
  double bytes_per_us = absl::GetFlag(FLAGS_mib_per_s) * kMiB / 1e6;
  off_t head = 0;
  bool delays = true;
};

SlowDisk& Served() { return *static_cast<SlowDisk*>(fuse_get_context()->private_data); }

int OrErrno(ssize_t result) { return result < 0 ? -errno : static_cast<int>(result); }

fuse_operations Operations() {
  fuse_operations operations{};
  operations.getattr = [](const char*, struct stat* status, fuse_file_info*) {
    return OrErrno(fstat(Served().image.get(), status));
  };
  operations.open = [](const char*, fuse_file_info* file) {
    file->direct_io = 1;
    return 0;
  };
  operations.fsync = [](const char*, int, fuse_file_info*) { return 0; };
  operations.read = [](const char*, char* data, size_t size, off_t offset, fuse_file_info*) {
    Served().Travel(offset, size);
    return OrErrno(pread(Served().image.get(), data, size, offset));
  };
  operations.write = [](const char*, const char* data, size_t size, off_t offset, fuse_file_info*) {
    Served().Travel(offset, size);
    return OrErrno(pwrite(Served().image.get(), data, size, offset));
  };
  operations.setxattr = [](const char*, const char* name, const char* value, size_t size, int) {
    if (std::string_view(name) != kDelaysAttribute) return -ENOTSUP;
    Served().delays = std::string_view(value, size) != "0";
    return 0;
  };
  return operations;
}

}  // namespace
}  // namespace hotrapfs::bench

int main(int argc, char** argv) {
  using hotrapfs::bench::Fatal;
  const std::vector<char*> words = absl::ParseCommandLine(argc, argv);
  if (words.size() != 3) Fatal("usage: [--seek_us=N] [--mib_per_s=N] IMAGE MOUNT_FILE");
  hotrapfs::bench::SlowDisk disk{.image = hotrapfs::UniqueFd(open(words[1], O_RDWR))};
  if (!disk.image.valid()) Fatal(hotrapfs::ErrnoError(hotrapfs::Quoted(words[1])).message());
  if (!(disk.seek_us >= 0 && disk.bytes_per_us > 0)) Fatal("the seek time or rate is out of range");
  prctl(PR_SET_TIMERSLACK, 1000);

  const fuse_operations operations = hotrapfs::bench::Operations();
  std::string single_threaded = "-s";
  std::array arguments = {words[0], single_threaded.data(), words[2]};
  return fuse_main(arguments.size(), arguments.data(), &operations, &disk);
}
