#pragma once

#include <cstdint>
#include <map>

#include "objstore/rows/edit.h"

// Changes to ranges of a file of any size. Each call does a bounded step, which leaves a sound
// file, and takes time for the chunks that exist and not for the holes. Call it again in a new
// Edit until it is done.
namespace hotrapfs::objstore {

// Sets the size. A long file shrinks from its end, so it is always a prefix of what it was.
// Unless it grows, it loses the preallocated room past its end. Returns whether it has reached
// `size_bytes`.
Result<bool> ResizeStep(Edit& edit, Inode& file, uint64_t size_bytes);

// Makes a range of `file` share the objects and holes of a range of `source`, which may be another
// part of the same file. It never changes the size. Returns the bytes done.
Result<uint64_t> ShareStep(Edit& edit, Inode& file, uint64_t offset, uint64_t length,
                           const Inode& source, uint64_t source_offset);

// The two halves of ShareStep, for a source that is slow to read. LoadChunks loads a step's worth
// of the chunks of a range, and shortens `*length` to what they account for.
using Chunks = std::map<uint64_t, ChunkMap>;
Result<Chunks> LoadChunks(const RowStore& rows, const Inode& file, uint64_t offset,
                          uint64_t* length);
Result<uint64_t> ShareChunks(Edit& edit, Inode& file, uint64_t offset, uint64_t length,
                             const Chunks& shared, uint64_t source_offset);

// Makes a range a hole. Returns the bytes done.
Result<uint64_t> PunchStep(Edit& edit, Inode& file, uint64_t offset, uint64_t length);

// Brings chunks from `*next_index` into line with the file's pinned flag. Returns whether it has
// reached the end.
Result<bool> RepinStep(Edit& edit, Inode& file, uint64_t* next_index);

}  // namespace hotrapfs::objstore
