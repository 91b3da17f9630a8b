#include "fuse/loop/page_buffer.h"

#include <sys/mman.h>

#include <new>

#include "base/units.h"

namespace hotrapfs::fuse {
namespace {

// A whole number of pages on every architecture.
constexpr size_t kKeptBytes = 64 * kKiB;

char* MapPages(size_t size) {
  void* pages = mmap(nullptr, size, PROT_READ | PROT_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (pages == MAP_FAILED) throw std::bad_alloc();
  // Neighbouring buffers merge into one mapping, where a single byte could cost a huge page.
  madvise(pages, size, MADV_NOHUGEPAGE);
  return static_cast<char*>(pages);
}

}  // namespace

PageBuffer::PageBuffer(size_t capacity) : capacity_(capacity), data_(MapPages(capacity)) {}

PageBuffer::~PageBuffer() { munmap(data_, capacity_); }

bool PageBuffer::large() const { return used_ > kKeptBytes; }

void PageBuffer::Trim() {
  if (!large()) return;
  madvise(data_ + kKeptBytes, used_ - kKeptBytes, MADV_DONTNEED);
  used_ = kKeptBytes;
}

}  // namespace hotrapfs::fuse
