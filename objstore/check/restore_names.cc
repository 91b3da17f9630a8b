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
  if (!listed) return true;  // BalanceListings has reported it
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

// Compares the rows by cookie with those that the rows by name imply.
Status BalanceListings(CheckContext& context, RowBalance& balance) {
  const auto stored = [&](std::string_view key, const format::Key& fields, std::string_view value) {
    if (!format::DecodeListing(fields.inode(), fields.position, value)) return false;
    balance.AddStored(fields.owner, key, value);
    return true;
  };
  RETURN_IF_ERROR(context.Scan(format::Kind::kListing, "listings", stored));
  const auto implied = [&](std::string_view, const format::Key& fields, std::string_view value) {
    if (const auto entry = format::DecodeEntry(fields.inode(), fields.name, value)) {
      balance.AddImplied(fields.owner, format::ListingKey(entry->parent, entry->cookie),
                         format::EncodeListing(*entry));
    }
    return true;  // one that does not decode may yet be made again from its listing
  };
  return context.Scan(format::Kind::kEntry, "listings", implied);
}

Status CheckListings(CheckContext& context, RowBalance& balance) {
  RETURN_IF_ERROR(BalanceListings(context, balance));
  if (balance.HoldsForAll()) return {};
  const auto check = [&](std::string_view key, const format::Key& fields, std::string_view value) {
    return balance.Holds(fields.owner) ? Result<bool>(true)
                                       : CheckListing(context, key, fields, value);
  };
  return context.Scan(format::Kind::kListing, "listings", check);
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
  RETURN_IF_ERROR(CheckListings(context, facts.listings));

  IdSet directories;
  const auto missing = [&](InodeId id) { return IsUsable(id) && !facts.inodes.Contains(id); };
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
  if (!facts.directories.Contains(kRootInode)) directories.Add(Number(kRootInode));
  directories.ForEach([&](uint64_t id) { RestoreDirectory(context, facts, InodeId{id}); });
  return context.Commit();
}

}  // namespace hotrapfs::objstore
