// The pass that rebuilds entries from their twins, and directories from their entries.

#include <unistd.h>

#include "base/text.h"
#include "objstore/check/passes.h"
#include "objstore/rows/directory.h"

namespace hotrapfs::objstore {
namespace {

// Where the two rows of an entry disagree, the row by name wins.
Result<bool> CheckListing(CheckContext& context, std::string_view key, const format::Key& fields,
                          std::string_view value) {
  const auto listed = format::DecodeListing(fields.inode(), fields.position, value);
  if (!listed) return false;
  const auto named = context.rows().FindEntry(listed->parent, listed->name);
  if (named.code() != EBADMSG) RETURN_IF_ERROR(named.status());
  if (named.ok() && *named == listed) return true;
  const std::string fault = fmt::format("directory {} lists {}, but has no such entry",
                                        fields.owner, Quoted(listed->name));
  if (named.ok() && *named) {
    context.Found(fault, "deleted it from the listing");
    context.Delete(key);
    return true;
  }
  context.Found(fault, "made the entry again from the listing");
  context.Put(format::EntryKey(listed->parent, listed->name), format::EncodeEntry(*listed));
  RETURN_IF_ERROR(context.Commit());  // a stale listing may have the same name
  return true;
}

// Private, since nobody knows who might see its entries. The later passes count them afresh.
void RestoreDirectory(CheckContext& context, CheckFacts& facts, InodeId id) {
  Inode made =
      BlankInode(S_IFDIR | S_IRWXU, geteuid(), getegid(), Timestamp::Now(context.rows().clock()));
  made.id = id;
  made.parent = kRootInode;
  made.link_count = 2;
  context.Put(format::InodeKey(id), format::EncodeInode(made));
  facts.contents_changed = true;
  facts.mended[id] = {"has lost its inode", "made a private directory for its entries",
                      Loss::kMetadata};
}

}  // namespace

Status RestoreNames(CheckContext& context, CheckFacts& facts) {
  RETURN_IF_ERROR(context.Scan(format::Kind::kListing, "listings",
                               [&](auto key, const auto& fields, auto value) {
                                 return CheckListing(context, key, fields, value);
                               }));

  IdSet directories;
  const auto missing = [&](InodeId id) { return IsUsable(id) && facts.inodes.Find(id) == nullptr; };
  const auto note = [&](std::string_view, const format::Key& fields, std::string_view value) {
    const std::optional<Entry> entry = format::DecodeEntry(fields.inode(), fields.name, value);
    if (!entry) return false;
    if (missing(entry->parent)) directories.Add(Number(entry->parent));
    if (missing(entry->id)) {
      (S_ISDIR(entry->type) ? directories : facts.named_without_inode).Add(Number(entry->id));
    }
    return true;
  };
  RETURN_IF_ERROR(context.Scan(format::Kind::kEntry, "names", note));
  if (facts.directories.Find(kRootInode) == nullptr) directories.Add(Number(kRootInode));
  directories.ForEach([&](uint64_t id) { RestoreDirectory(context, facts, InodeId{id}); });
  return context.Commit();
}

}  // namespace hotrapfs::objstore
