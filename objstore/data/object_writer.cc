#include "objstore/data/object_writer.h"

#include <utility>

namespace hotrapfs::objstore {
namespace {

// Below this, the flushes of the disk that a table needs cost more than writing the data twice.
constexpr uint64_t kMinTableBytes = 512 * kKiB;

}  // namespace

ObjectWriter::ObjectWriter(const RowStore& rows, ShareVerifier& verifier, uint64_t count,
                           uint64_t bytes)
    : rows_(rows), verifier_(verifier), count_(count), bytes_(bytes) {}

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

Status ObjectWriter::Place(Content& content, std::string_view bytes) {
  const bool through_log = bytes_ < kMinTableBytes;
  if (through_log) content.bytes = bytes;
  ASSIGN_OR_RETURN(const auto match, Match(content));
  if (match && verifier_.Verify(*match, bytes, verify_deadline_)) {
    content.state = State::kMatched;
    content.object.id = *match;
    return {};
  }
  if (through_log) return {};
  if (table_ == nullptr) {
    ASSIGN_OR_RETURN(table_, rows_.engine().BeginBulk(count_, bytes_));
  }
  content.state = State::kInTable;
  ASSIGN_OR_RETURN(content.object.id, table_->Add(bytes));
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
  content.object.fingerprint = tiering::FingerprintOf(bytes);
  RETURN_IF_ERROR(Place(content, bytes));
  return known->second;
}

Status ObjectWriter::Finish() { return table_ == nullptr ? Status() : table_->Finish(); }

void ObjectWriter::Attach(Edit& edit) {
  if (table_ == nullptr) return;
  edit.AdoptTable(std::move(table_));
  for (Content& content : contents_) {
    if (content.state != State::kInTable) continue;
    edit.AdoptObject(content.object.id, content.size_bytes, content.digest);
    verifier_.Trust(content.object.id);
    content.state = State::kResolved;
  }
}

Result<std::optional<ObjectRef>> ObjectWriter::Resolve(Edit& edit, Handle handle) {
  Content& content = contents_[handle];
  assert(content.state != State::kInTable);
  if (content.state == State::kMatched) {
    ASSIGN_OR_RETURN(const auto match, Match(content));
    if (match != content.object.id) {
      if (content.bytes.empty()) return std::nullopt;
      content.state = State::kKept;
    }
  }
  if (content.state == State::kKept) {
    content.object.id = edit.AddObject(content.bytes, content.digest);
    verifier_.Trust(content.object.id);
  }
  content.state = State::kResolved;
  return content.object;
}

}  // namespace hotrapfs::objstore
