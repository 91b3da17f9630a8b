#pragma once

#include <cstdint>

namespace hotrapfs::tiering {

// How many objects this thread has read that came from the slow disk, read ahead or not. It only
// rises, so a caller that compares it before and after a read learns whether that needed the disk.
inline thread_local uint64_t slow_reads_of_this_thread = 0;

}  // namespace hotrapfs::tiering
