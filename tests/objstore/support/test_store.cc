#include "tests/objstore/support/test_store.h"

#include <filesystem>
#include <fstream>
#include <sstream>

namespace hotrapfs::objstore {

TestStore::TestStore() {
  options_.engine.fast_directory = scratch_.Subdirectory("fast");
  options_.engine.slow_directory = scratch_.Subdirectory("slow");
  options_.engine.fast_size_bytes = 64 * kMiB;
  options_.engine.cache.size_bytes = 8 * kMiB;
}

Status TestStore::Open() {
  ASSIGN_OR_RETURN(store_, Store::Open(options_));
  return {};
}

Status TestStore::Close() {
  const std::unique_ptr<Store> store = std::move(store_);
  return store == nullptr ? Status() : store->Close();
}

void TestStore::Reopen() {
  Must(Close());
  Must(Open());
}

Result<std::pair<InodeId, std::string>> TestStore::Split(const std::string& path) {
  const size_t slash = path.rfind('/');
  if (slash == std::string::npos) return std::pair(kRootInode, path);
  ASSIGN_OR_RETURN(const InodeId parent, Find(path.substr(0, slash)));
  return std::pair(parent, path.substr(slash + 1));
}

Result<InodeId> TestStore::Find(const std::string& path) {
  if (path.empty()) return kRootInode;
  ASSIGN_OR_RETURN(const auto place, Split(path));
  ASSIGN_OR_RETURN(const Attributes found, tree().Lookup(place.first, place.second));
  inodes().Forget(found.id, 1);
  return found.id;
}

Result<InodeId> TestStore::Make(const std::string& path, uint32_t mode, const Creator& creator) {
  ASSIGN_OR_RETURN(const auto place, Split(path));
  ASSIGN_OR_RETURN(const Attributes made,
                   tree().Create(place.first, place.second, {mode}, creator));
  inodes().Forget(made.id, 1);
  return made.id;
}

InodeId TestStore::MakeFile(const std::string& path, std::string_view bytes) {
  const InodeId id = Must(Make(path, S_IFREG | 0644));
  Must(Write(id, 0, bytes));
  return id;
}

Status TestStore::Write(InodeId id, uint64_t offset, std::string_view bytes) {
  for (size_t done = 0; done < bytes.size(); done += kMiB) {
    RETURN_IF_ERROR(files().Write(id, offset + done, bytes.substr(done, kMiB)));
  }
  return {};
}

Status TestStore::Link(const std::string& from, const std::string& to) {
  ASSIGN_OR_RETURN(const InodeId id, Find(from));
  ASSIGN_OR_RETURN(const auto place, Split(to));
  RETURN_IF_ERROR(tree().Link(id, place.first, place.second).status());
  inodes().Forget(id, 1);
  return {};
}

Status TestStore::Rename(const std::string& from, const std::string& to, unsigned flags) {
  ASSIGN_OR_RETURN(const auto source, Split(from));
  ASSIGN_OR_RETURN(const auto target, Split(to));
  return tree().Rename(source.first, source.second, target.first, target.second, flags);
}

Status TestStore::Unlink(const std::string& path) {
  ASSIGN_OR_RETURN(const auto place, Split(path));
  return tree().Unlink(place.first, place.second);
}

Status TestStore::RemoveDirectory(const std::string& path) {
  ASSIGN_OR_RETURN(const auto place, Split(path));
  return tree().RemoveDirectory(place.first, place.second);
}

Status TestStore::Truncate(InodeId id, uint64_t size_bytes) {
  return inodes().Change(id, {.size_bytes = size_bytes}).status();
}

Result<std::string> TestStore::Read(InodeId id, uint64_t offset, size_t length) {
  std::string bytes(length, '?');
  ASSIGN_OR_RETURN(const size_t filled, files().Read(id, offset, bytes));
  bytes.resize(filled);
  return bytes;
}

Result<std::string> TestStore::ReadAll(InodeId id) {
  ASSIGN_OR_RETURN(const Attributes file, inodes().Get(id));
  return Read(id, 0, file.size_bytes + 1);
}

std::vector<std::string> TestStore::Names(const std::string& path) {
  std::vector<std::string> names;
  Must(tree().List(Id(path), 0, Listing::kNames, [&](const DirectoryEntry& entry) {
    if (entry.name != "." && entry.name != "..") names.emplace_back(entry.name);
    return true;
  }));
  return names;
}

std::map<std::string, std::string> TestStore::AllFiles() {
  return AllFiles([this](const Attributes& file) { return Must(ReadAll(file.id)); });
}

std::map<std::string, std::string> TestStore::FilesInSnapshot(const std::string& name) {
  return AllFiles([this](const Attributes& file) { return Must(ReadAll(file.id)); },
                  ".snapshots/" + name);
}

std::map<std::string, std::string> TestStore::AllFiles(
    absl::FunctionRef<std::string(const Attributes&)> read, const std::string& top) {
  std::map<std::string, std::string> all;
  for (std::vector<std::string> pending = {top}; !pending.empty();) {
    const std::string directory = pending.back();
    pending.pop_back();
    for (const std::string& name : Names(directory)) {
      const std::string path = std::filesystem::path(directory) / name;
      const Attributes found = Stat(path);
      if (found.is_directory()) pending.push_back(path);
      if (found.is_file()) all[path.substr(top.empty() ? 0 : top.size() + 1)] = read(found);
    }
  }
  return all;
}

Whereabouts TestStore::Where(const std::string& path) {
  return Must(placement().Where(Id(path), IgnoreProgress));
}

int TestStore::Corrupt(std::string_view bytes) {
  int places = 0;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(scratch_.path())) {
    if (entry.path().extension() != ".sst") continue;
    std::fstream file(entry.path(), std::ios::in | std::ios::out | std::ios::binary);
    std::ostringstream contents;
    contents << file.rdbuf();
    const size_t at = contents.str().find(bytes);
    if (at == std::string::npos) continue;
    file.seekp(static_cast<std::streamoff>(at)).put(static_cast<char>(bytes[0] ^ 1));
    ++places;
  }
  return places;
}

CheckReport TestStore::Check(const CheckOptions& what) {
  Must(Close());
  return Must(objstore::Check(options_.engine, what, IgnoreProgress));
}

std::string TestStore::Faults() {
  std::string lines;
  for (const Finding& finding : Check({.deep = true}).findings) lines += finding.description + "\n";
  return lines;
}

}  // namespace hotrapfs::objstore
