#pragma once

#include <list>
#include <optional>

#include "base/mutex.h"
#include "base/worker.h"
#include "objstore/prefetch/order_detector.h"
#include "objstore/prefetch/stream.h"

namespace hotrapfs::objstore {

// Watches the reads of cold data, and keeps a stream for each reader who is going through a file or
// a directory. The streams share a fixed amount of memory, and end after a minute without a read.
// It never waits for the slow disk. Thread-safe.
class ReadPredictor {
 public:
  explicit ReadPredictor(const RowStore& rows) : rows_(rows) {}

  void Start();
  // Ends all streams, as must be done before the engine closes.
  void Stop();

  // Call before reading a range that has data on the slow tier.
  void NoteColdRead(InodeId id, uint64_t offset, uint64_t size);

 private:
  template <typename Stream>
  struct Tracked {
    Stream stream;
    Instant last_read;
  };

  struct Finished {
    ListingCursor::Order order;
    uint64_t bytes = 0;
  };

  // Returns whether a directory's stream has announced the whole file.
  bool NoteInDirectory(const Inode& file, Instant now) REQUIRES(mutex_);
  void NoteInFile(const Inode& file, uint64_t first, uint64_t limit, Instant now) REQUIRES(mutex_);
  uint64_t MostBatchBytes(Instant now) const REQUIRES(mutex_);
  void KeepToBudget() REQUIRES(mutex_);
  Worker::Delay EndIdleStreams();

  const RowStore& rows_;
  Mutex mutex_;
  // The one read last comes first.
  std::list<Tracked<FileStream>> files_ GUARDED_BY(mutex_);
  std::list<Tracked<DirectoryStream>> directories_ GUARDED_BY(mutex_);
  OrderDetector detector_ GUARDED_BY(mutex_){rows_};
  // Set if the last directory was read to its end. The next is likely to be read alike.
  std::optional<Finished> finished_ GUARDED_BY(mutex_);
  Worker worker_{rows_.clock()};
};

}  // namespace hotrapfs::objstore
