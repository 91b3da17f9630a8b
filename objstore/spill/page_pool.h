#pragma once

#include <array>
#include <cstdint>
#include <list>
#include <string>
#include <vector>

#include "base/status.h"
#include "objstore/spill/spill_file.h"

namespace hotrapfs::objstore {

// Any number of pages in bounded memory. The least recently used ones wait in a temporary file.
//
// If that file fails, status() says so from then on, and every page reads as zeros. So ask status()
// before acting on what was read.
class PagePool {
 public:
  static constexpr size_t kPageBytes = 4096;
  using PageNumber = uint32_t;

  PagePool(uint64_t memory_bytes, std::string temporary_directory);

  // What it holds is undefined.
  PageNumber Allocate();
  void Free(PageNumber page);

  // The bytes are good until the next call.
  const char* Read(PageNumber page) { return Load(page).bytes.data(); }
  char* Change(PageNumber page);

  const Status& status() const { return status_; }

 private:
  struct Frame {
    std::array<char, kPageBytes> bytes{};
    PageNumber page = 0;
    bool dirty = false;
  };
  using Frames = std::list<Frame>;

  Frame& Load(PageNumber page);
  // Puts a frame for the page at the front.
  void TakeFrame(PageNumber page);

  const uint64_t most_frames_;
  SpillFile file_;
  Frames frames_;                           // most recently used first
  std::vector<Frames::iterator> frame_of_;  // by page; the end of frames_ for one in the file
  std::vector<PageNumber> free_;
  Status status_;
};

}  // namespace hotrapfs::objstore
