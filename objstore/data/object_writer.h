#pragma once

#include <absl/container/flat_hash_map.h>

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "objstore/data/share_verifier.h"
#include "objstore/rows/edit.h"

namespace hotrapfs::objstore {

// Stores byte strings as objects for one Edit. Bytes that equal an existing object reuse it if
// the ShareVerifier agrees. Otherwise their new object takes its place in the hash index.
// Before the Edit begins, call Put for each string and then Finish. Inside the Edit, call Attach
// and then Resolve for each string that is still wanted.
class ObjectWriter {
 public:
  using Handle = size_t;

  // For at most `count` contents of `bytes` in all, which the caller has reserved. Many bytes go
  // straight into a table of their own; a few go through the engine's log with the commit.
  ObjectWriter(const RowStore& rows, ShareVerifier& verifier, uint64_t count, uint64_t bytes);

  // With `must_be_fast`, an equal object on the slow tier is no match.
  Result<Handle> Put(std::string_view bytes, const Digest& digest, bool must_be_fast);
  Status Finish();

  void Attach(Edit& edit);
  // The object, or nothing if the one that it matched has been deleted since: then start again.
  Result<std::optional<ObjectRef>> Resolve(Edit& edit, Handle handle);

 private:
  enum class State {
    kKept,     // in `bytes`
    kInTable,  // `object` is new
    kMatched,  // `object` existed when it was verified; a small batch also keeps `bytes`
    kResolved,
  };
  struct Content {
    State state = State::kKept;
    Digest digest{};
    uint32_t size_bytes = 0;
    bool must_be_fast = false;
    ObjectRef object;
    std::string bytes;
  };

  Result<std::optional<ObjectId>> Match(const Content& content) const;
  Status Place(Content& content, std::string_view bytes);

  const RowStore& rows_;
  ShareVerifier& verifier_;
  ShareVerifier::Deadline verify_deadline_;
  const uint64_t count_;
  const uint64_t bytes_;
  std::unique_ptr<tiering::BulkWriter> table_;
  std::vector<Content> contents_;
  absl::flat_hash_map<std::pair<Digest, bool>, Handle> handles_;
};

}  // namespace hotrapfs::objstore
