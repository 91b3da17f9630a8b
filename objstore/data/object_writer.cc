#include "objstore/data/object_writer.h"

#include <utility>

namespace hotrapfs::objstore {
namespace {

// Below this, the flushes of the disk that a table needs cost more than writing the data twice.
constexpr uint64_t kMinTableBytes = 512 * kKiB;

}  // namespace

ObjectWriter::ObjectWriter(const RowStore& rows, uint64_t count, uint64_t bytes)
    : rows_(rows), count_(count), bytes_(bytes) {}

Result<std::optional<ObjectId>> ObjectWriter::Match(const Content& content) const {
  const Result<std::optional<ObjectId>> found = rows_.FindByDigest(content.digest);
  if (found.code() == EBADMSG) return std::nullopt;  // a damaged row only costs the match
  RETURN_IF_ERROR(found.status());
  const std::optional<ObjectId> id = *found;
  if (id && content.must_be_fast && rows_.engine().Where(*id) != tiering::Tier::kFast) {
    return std::nullopt;
  }
  return id;
}

Status ObjectWriter::Stream(Content& content, std::string_view bytes) {
  ASSIGN_OR_RETURN(const auto match, Match(content));
  if (match) {
    content.state = State::kMatched;
    content.id = *match;
    return {};
  }
  if (table_ == nullptr) {
    ASSIGN_OR_RETURN(table_, rows_.engine().BeginBulk(count_, bytes_));
  }
  content.state = State::kInTable;
  ASSIGN_OR_RETURN(content.id, table_->Add(bytes));
  return {};
}

Result<ObjectWriter::Handle> ObjectWriter::Put(std::string_view bytes, const Digest& digest,
                                               bool must_be_fast) {
  const auto [known, is_new] = handles_.try_emplace({digest, must_be_fast}, contents_.size());
  if (!is_new) return known->second;
  Content& content = contents_.emplace_back();
  content.digest = digest;
  content.size_bytes = bytes.size();
  content.must_be_fast = must_be_fast;
  if (bytes_ < kMinTableBytes) {
    content.bytes = bytes;
  } else {
    RETURN_IF_ERROR(Stream(content, bytes));
  }
  return known->second;
}

Status ObjectWriter::Finish() { return table_ == nullptr ? Status() : table_->Finish(); }

void ObjectWriter::Attach(Edit& edit) {
  if (table_ == nullptr) return;
  edit.AdoptTable(std::move(table_));
  for (Content& content : contents_) {
    if (content.state != State::kInTable) continue;
    edit.AdoptObject(content.id, content.size_bytes, content.digest);
    content.state = State::kResolved;
  }
}

Result<std::optional<ObjectId>> ObjectWriter::Resolve(Edit& edit, Handle handle) {
  Content& content = contents_[handle];
  if (content.state == State::kResolved) return content.id;
  assert(content.state != State::kInTable);
  ASSIGN_OR_RETURN(const auto match, Match(content));
  if (!match && content.state == State::kMatched) return std::nullopt;
  content.id = match ? *match : edit.AddObject(content.bytes, content.digest);
  content.state = State::kResolved;
  return content.id;
}

}  // namespace hotrapfs::objstore
