#pragma once

#include <absl/container/flat_hash_set.h>

#include <deque>
#include <optional>
#include <vector>

#include "objstore/prefetch/listing_cursor.h"
#include "objstore/rows/row_store.h"

namespace hotrapfs::objstore {

// A stream is one reader going through a file, or through the small files of a directory. It tells
// the engine what comes next in batches, and announces a new one when the reader is well into the
// last. Batches start small and grow, so a reader who stops has wasted little more than it has
// read. Streams are not thread-safe.

// A stream holds the batch being read, the next one, and the one before for reads that come late.
inline constexpr size_t kBatchesPerStream = 3;
// Directory streams take files up to this size whole. That costs less than a seek, even if only
// their first bytes are read.
inline constexpr uint64_t kSmallFileBytes = kMiB;

// The batches that one stream holds.
class Batches {
 public:
  // Announces the objects, of `bytes` in all, and lets the oldest batch go.
  void Add(tiering::Engine& engine, std::span<const ObjectId> objects, uint64_t bytes);
  uint64_t bytes() const { return bytes_; }

 private:
  std::deque<std::pair<tiering::PrefetchHandle, uint64_t>> batches_;
  uint64_t bytes_ = 0;
};

class FileStream {
 public:
  // For a read of the chunks [first, limit), which may turn out to be the first of many.
  FileStream(const RowStore& rows, const Inode& file, uint64_t first, uint64_t limit);

  bool Expects(InodeId file) const { return file == file_; }
  // Whether a read from that chunk of the file goes on from the ones before.
  bool Continues(InodeId file, uint64_t chunk) const;
  void NoteRead(const Inode& file, uint64_t limit, uint64_t most_batch_bytes);
  // Whether a second read has made it a stream.
  bool confirmed() const { return batch_chunks_ > 0; }
  // Whether the reader has come to the file's last chunk.
  bool finished() const { return finished_; }
  uint64_t held_bytes() const { return batches_.bytes(); }

 private:
  void Announce(const Inode& file, uint64_t first, uint64_t limit);

  const RowStore* rows_;
  InodeId file_;
  uint64_t reached_ = 0;      // the chunk after the last one read
  uint64_t batch_start_ = 0;  // of the newest batch
  uint64_t announced_ = 0;    // the chunk after it
  uint64_t batch_chunks_ = 0;
  bool finished_ = false;
  Batches batches_;
};

class DirectoryStream {
 public:
  // For a reader who has begun `file`, which lies just before the cursor. `expected_bytes` is how
  // much it is likely to read here, or 0.
  DirectoryStream(const RowStore& rows, ListingCursor cursor, const Inode& file,
                  uint64_t expected_bytes, uint64_t most_batch_bytes);

  bool Expects(InodeId file) const;
  void NoteRead(InodeId file, uint64_t most_batch_bytes);
  // Whether the reader has come to the directory's last cold file.
  bool finished() const { return cursor_.at_end() && last_read_ == last_announced_; }
  uint64_t announced_bytes() const { return announced_bytes_; }
  ListingCursor::Order order() const { return cursor_.order(); }
  uint64_t held_bytes() const { return batches_.bytes(); }

 private:
  // Announces the next files, after `first` if that is given.
  void Announce(const Inode* first, uint64_t most_bytes);

  const RowStore* rows_;
  ListingCursor cursor_;
  size_t batch_files_;
  uint64_t batch_bytes_;
  size_t reads_until_next_ = 0;  // of files of the newest batch
  uint64_t announced_bytes_ = 0;
  InodeId last_read_;
  InodeId last_announced_;
  std::deque<absl::flat_hash_set<InodeId>> files_;  // of each batch
  Batches batches_;
};

}  // namespace hotrapfs::objstore
