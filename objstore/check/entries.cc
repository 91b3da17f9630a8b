// The pass over directory entries.

#include <absl/container/flat_hash_map.h>

#include <vector>

#include "base/text.h"
#include "objstore/check/passes.h"

namespace hotrapfs::objstore {
namespace {

// Every row by cookie has its row by name by now. This adds the rows by cookie that are missing.
class TreeSurvey {
 public:
  TreeSurvey(CheckContext& context, CheckFacts& facts) : context_(context), facts_(facts) {}

  Status Run() {
    RETURN_IF_ERROR(context_.Scan(
        format::Kind::kEntry, "tree",
        [this](auto, const auto& fields, auto value) { return CheckEntry(fields, value); }));
    BreakLoops();
    ReportByPath();
    RETURN_IF_ERROR(context_.Commit());
    return Relist();
  }

 private:
  void ReportByPath() {
    for (const auto& [id, finding] : facts_.mended) {
      const InodeFacts* const inode = facts_.inodes.Find(id);
      const auto name = mended_names_.find(id);
      const std::string path = id == kRootInode              ? "/"
                               : name == mended_names_.end() ? fmt::format("#{}", Number(id))
                                                             : PathOf(name->second);
      const char* const kind = inode != nullptr && S_ISDIR(inode->type) ? "directory" : "file";
      context_.Found(fmt::format("the {} {} {}", kind, Quoted(path), finding.description),
                     finding.repair, finding.loss);
    }
    for (const Entry& entry : damaged_) context_.report().damaged_files.push_back(PathOf(entry));
  }

  // Null if nothing is.
  const char* WhatIsWrong(const Entry& entry) {
    const InodeFacts* const child = facts_.inodes.Find(entry.id);
    if (facts_.directories.Find(entry.parent) == nullptr) return "is in no directory";
    if (child == nullptr) return "names a missing inode";
    if (S_ISDIR(child->type) && (child->names > 0 || entry.id == kRootInode)) {
      return "is a second name of a directory";
    }
    return nullptr;
  }

  Result<bool> CheckEntry(const format::Key& fields, std::string_view value) {
    std::optional<Entry> entry = format::DecodeEntry(fields.inode(), fields.name, value);
    if (!entry) return false;
    std::string listing;
    const std::string listing_key = format::ListingKey(entry->parent, entry->cookie);
    ASSIGN_OR_RETURN(const bool found, context_.rows().access().Get(listing_key, &listing));
    const bool listed = found && listing == format::EncodeListing(*entry);

    if (const char* const fault = WhatIsWrong(*entry)) {
      context_.Found(fmt::format("{} {}", Quoted(PathOf(*entry)), fault), "deleted the entry",
                     Loss::kMetadata);
      context_.Delete(format::EntryKey(entry->parent, entry->name));
      if (listed) context_.Delete(listing_key);
      NoteRepaired(entry->parent);
      return true;
    }
    CorrectType(*entry, listed);
    if (!listed) {
      context_.Found(fmt::format("{} is not in its directory's listing", Quoted(PathOf(*entry))),
                     "listed it");
      unlisted_.emplace(format::EntryKey(entry->parent, entry->name), *entry);
      NoteRepaired(entry->parent);
    }
    Count(*entry, +1);
    if (S_ISDIR(entry->type)) directories_.emplace(entry->id, *entry);
    if (facts_.mended.contains(entry->id)) mended_names_.emplace(entry->id, *entry);
    if (facts_.damaged.Contains(Number(entry->id)) &&
        ++context_.report().damaged_file_count <= CheckReport::kMaxFindingsListed) {
      damaged_.push_back(*entry);
    }
    return true;
  }

  void CorrectType(Entry& entry, bool listed) {
    const uint32_t type = facts_.inodes.Find(entry.id)->type;
    if (entry.type == type) return;
    if (!facts_.mended.contains(entry.id)) {
      context_.Found(fmt::format("{} has the wrong type", Quoted(PathOf(entry))), "corrected it");
    }
    entry.type = type;
    if (listed) Write(entry);
  }

  void Write(const Entry& entry) {
    context_.Put(format::EntryKey(entry.parent, entry.name), format::EncodeEntry(entry));
    context_.Put(format::ListingKey(entry.parent, entry.cookie), format::EncodeListing(entry));
  }

  void Count(const Entry& entry, int sign) {
    InodeFacts& child = *facts_.inodes.Find(entry.id);
    child.names += sign;
    child.parent = entry.parent;
    if (S_ISDIR(entry.type)) facts_.inodes.Find(entry.parent)->subdirectories += sign;
    DirectoryFacts& directory = *facts_.directories.Find(entry.parent);
    directory.entries += sign;
    directory.least_cookie = std::min(directory.least_cookie, entry.cookie);
    directory.greatest_cookie = std::max(directory.greatest_cookie, entry.cookie);
  }

  void NoteRepaired(InodeId id) {
    if (DirectoryFacts* const directory = facts_.directories.Find(id)) directory->repaired = true;
  }

  void Remove(const Entry& entry) {
    const std::string key = format::EntryKey(entry.parent, entry.name);
    context_.Delete(key);
    if (unlisted_.erase(key) == 0) context_.Delete(format::ListingKey(entry.parent, entry.cookie));
    Count(entry, -1);
    NoteRepaired(entry.parent);
    facts_.lost.Add(Number(entry.id));
  }

  // Each directory has at most one name by now, so going up from it ends at a top or in a loop.
  void BreakLoops() {
    absl::flat_hash_map<InodeId, InodeId> first_reached_from;
    for (const DirectoryFacts& start : facts_.directories.all) {
      auto above = directories_.find(start.id);
      while (above != directories_.end() &&
             first_reached_from.emplace(above->first, start.id).second) {
        above = directories_.find(above->second.parent);
      }
      if (above == directories_.end() || first_reached_from[above->first] != start.id) continue;
      const uint64_t id = Number(above->first);
      context_.Found(fmt::format("directory {} is inside itself", id),
                     fmt::format("moved it to '/lost+found/#{}'", id), Loss::kMetadata);
      Remove(above->second);
      directories_.erase(above);
    }
  }

  // With new cookies, since their own may be another entry's.
  Status Relist() {
    for (auto& [key, entry] : unlisted_) {
      entry.cookie = ++facts_.directories.Find(entry.parent)->greatest_cookie;
      Write(entry);
    }
    return context_.Commit();
  }

  // It starts with an inode's number where the way to the root is not known.
  std::string PathOf(const Entry& entry) const {
    std::string path = "/" + entry.name;
    InodeId directory = entry.parent;
    for (size_t left = directories_.size(); directory != kRootInode; --left) {
      const auto above = directories_.find(directory);
      if (left == 0 || above == directories_.end()) {
        return fmt::format("#{}{}", Number(directory), path);
      }
      path.insert(0, "/" + above->second.name);
      directory = above->second.parent;
    }
    return path;
  }

  CheckContext& context_;
  CheckFacts& facts_;
  absl::flat_hash_map<InodeId, Entry> directories_;  // the entry that names each
  absl::flat_hash_map<std::string, Entry> unlisted_;
  absl::flat_hash_map<InodeId, Entry> mended_names_;
  std::vector<Entry> damaged_;
};

}  // namespace

Status SurveyTree(CheckContext& context, CheckFacts& facts) {
  return TreeSurvey(context, facts).Run();
}

}  // namespace hotrapfs::objstore
