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
      const std::optional<InodeFacts> inode = facts_.inodes.Find(id);
      const auto name = mended_names_.find(id);
      const std::string path = id == kRootInode              ? "/"
                               : name == mended_names_.end() ? fmt::format("#{}", Number(id))
                                                             : PathOf(name->second);
      const char* const kind = inode && S_ISDIR(inode->type) ? "directory" : "file";
      context_.Found(fmt::format("the {} {} {}", kind, Quoted(path), finding.description),
                     finding.repair, finding.loss);
    }
    for (const Entry& entry : damaged_) context_.report().damaged_files.push_back(PathOf(entry));
  }

  // Null if nothing is.
  const char* WhatIsWrong(const Entry& entry) {
    const std::optional<InodeFacts> child = facts_.inodes.Find(entry.id);
    if (!facts_.directories.Contains(entry.parent)) return "is in no directory";
    if (!child) return "names a missing inode";
    if (S_ISDIR(child->type) && (child->names > 0 || entry.id == kRootInode)) {
      return "is a second name of a directory";
    }
    return nullptr;
  }

  Result<bool> IsListed(const Entry& entry) {
    if (facts_.listings.Holds(Number(entry.parent))) return true;
    std::string listing;
    const std::string key = format::ListingKey(entry.parent, entry.cookie);
    ASSIGN_OR_RETURN(const bool found, context_.rows().access().Get(key, &listing));
    return found && listing == format::EncodeListing(entry);
  }

  Result<bool> CheckEntry(const format::Key& fields, std::string_view value) {
    std::optional<Entry> entry = format::DecodeEntry(fields.inode(), fields.name, value);
    if (!entry) return false;
    ASSIGN_OR_RETURN(const bool listed, IsListed(*entry));

    if (const char* const fault = WhatIsWrong(*entry)) {
      context_.Found(fmt::format("{} {}", Quoted(PathOf(*entry)), fault), "deleted the entry",
                     Loss::kMetadata);
      context_.Delete(format::EntryKey(entry->parent, entry->name));
      if (listed) context_.Delete(format::ListingKey(entry->parent, entry->cookie));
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
    if (S_ISDIR(entry->type)) NoteDirectoryName(*entry);
    if (facts_.mended.contains(entry->id)) mended_names_.emplace(entry->id, *entry);
    if (facts_.damaged.Contains(Number(entry->id)) &&
        ++context_.report().damaged_file_count <= CheckReport::kMaxFindingsListed) {
      damaged_.push_back(*entry);
    }
    return true;
  }

  void CorrectType(Entry& entry, bool listed) {
    const uint32_t type = facts_.inodes.Get(entry.id).type;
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
    facts_.inodes.Update(entry.id, [&](InodeFacts& child) {
      child.names += sign;
      child.parent = entry.parent;
    });
    if (S_ISDIR(entry.type)) {
      facts_.inodes.Update(entry.parent,
                           [&](InodeFacts& parent) { parent.subdirectories += sign; });
    }
    facts_.directories.Update(entry.parent, [&](DirectoryFacts& directory) {
      directory.entries += sign;
      directory.least_cookie = std::min(directory.least_cookie, entry.cookie);
      directory.greatest_cookie = std::max(directory.greatest_cookie, entry.cookie);
    });
  }

  void NoteRepaired(InodeId id) {
    facts_.directories.Update(id, [](DirectoryFacts& directory) { directory.repaired = true; });
  }

  void NoteDirectoryName(const Entry& entry) {
    facts_.directories.Update(entry.id, [&](DirectoryFacts& directory) {
      directory.named = true;
      directory.parent = entry.parent;
      directory.cookie = entry.cookie;
      directory.name = names_.Add(entry.name);
    });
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
    facts_.directories.ForEach([this](const DirectoryFacts& start) {
      DirectoryFacts above = start;
      while (above.named && above.first_reached_from == InodeId{}) {
        facts_.directories.Update(
            above.id, [&](DirectoryFacts& directory) { directory.first_reached_from = start.id; });
        above = facts_.directories.Get(above.parent);
      }
      if (!above.named || above.first_reached_from != start.id) return;
      const uint64_t id = Number(above.id);
      context_.Found(fmt::format("directory {} is inside itself", id),
                     fmt::format("moved it to '/lost+found/#{}'", id), Loss::kMetadata);
      Remove({above.parent, names_.Get(above.name), above.cookie, above.id, S_IFDIR});
      facts_.directories.Update(above.id,
                                [](DirectoryFacts& directory) { directory.named = false; });
    });
  }

  // With new cookies, since their own may be another entry's.
  Status Relist() {
    for (auto& [key, entry] : unlisted_) {
      facts_.directories.Update(entry.parent,
                                [](DirectoryFacts& directory) { ++directory.greatest_cookie; });
      entry.cookie = facts_.directories.Get(entry.parent).greatest_cookie;
      Write(entry);
    }
    return context_.Commit();
  }

  // It starts with an inode's number where the way to the root is not known.
  std::string PathOf(const Entry& entry) const {
    std::string path = "/" + entry.name;
    InodeId directory = entry.parent;
    for (IdSet passed; directory != kRootInode;) {
      const DirectoryFacts above = facts_.directories.Get(directory);
      if (!above.named || passed.Contains(Number(directory))) {
        return fmt::format("#{}{}", Number(directory), path);
      }
      passed.Add(Number(directory));
      path.insert(0, "/" + names_.Get(above.name));
      directory = above.parent;
    }
    return path;
  }

  CheckContext& context_;
  CheckFacts& facts_;
  PagedStrings names_{context_.pages()};  // of the directories
  absl::flat_hash_map<std::string, Entry> unlisted_;
  absl::flat_hash_map<InodeId, Entry> mended_names_;
  std::vector<Entry> damaged_;
};

}  // namespace

Status SurveyTree(CheckContext& context, CheckFacts& facts) {
  return TreeSurvey(context, facts).Run();
}

}  // namespace hotrapfs::objstore
