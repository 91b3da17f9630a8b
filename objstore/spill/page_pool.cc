#include "objstore/spill/page_pool.h"

#include <algorithm>
#include <utility>

namespace hotrapfs::objstore {

PagePool::PagePool(uint64_t memory_bytes, std::string temporary_directory)
    : most_frames_(std::max<uint64_t>(1, memory_bytes / sizeof(Frame))),
      file_(std::move(temporary_directory)) {}

PagePool::PageNumber PagePool::Allocate() {
  if (free_.empty()) {
    free_.push_back(frame_of_.size());
    frame_of_.push_back(frames_.end());
  }
  const PageNumber page = free_.back();
  free_.pop_back();
  TakeFrame(page);
  frames_.front().dirty = true;
  return page;
}

void PagePool::Free(PageNumber page) {
  const auto frame = std::exchange(frame_of_[page], frames_.end());
  if (frame != frames_.end()) frames_.erase(frame);
  free_.push_back(page);
}

char* PagePool::Change(PageNumber page) {
  Frame& frame = Load(page);
  frame.dirty = true;
  return frame.bytes.data();
}

PagePool::Frame& PagePool::Load(PageNumber page) {
  if (frame_of_[page] != frames_.end()) {
    frames_.splice(frames_.begin(), frames_, frame_of_[page]);
  } else {
    TakeFrame(page);
    if (status_.ok()) status_ = file_.Read(uint64_t{page} * kPageBytes, frames_.front().bytes);
  }
  if (!status_.ok()) frames_.front().bytes = {};
  return frames_.front();
}

void PagePool::TakeFrame(PageNumber page) {
  if (frames_.size() < most_frames_) {
    frames_.emplace_front();
  } else {
    const Frame& oldest = frames_.back();
    if (oldest.dirty && status_.ok()) {
      status_ = file_.Write(uint64_t{oldest.page} * kPageBytes, {oldest.bytes.data(), kPageBytes});
    }
    frames_.splice(frames_.begin(), frames_, std::exchange(frame_of_[oldest.page], frames_.end()));
  }
  frames_.front().page = page;
  frames_.front().dirty = false;
  frame_of_[page] = frames_.begin();
}

}  // namespace hotrapfs::objstore
