#include "tests/crash/disk_model.h"

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <sstream>

namespace hotrapfs::test {

namespace fs = std::filesystem;

void Materialize(const DiskImage& image, const std::string& root) {
  for (const auto& [path, contents] : image) {
    if (contents == nullptr) {
      fs::create_directories(fs::path(root) / path);
    } else {
      std::ofstream(fs::path(root) / path, std::ios::binary) << *contents;
    }
  }
}

void ModelledFile::Write(size_t offset, std::string_view bytes) {
  Resize(std::max(size(), offset + bytes.size()));
  bytes_.replace(offset, bytes.size(), bytes);
}

void ModelledFile::Resize(size_t size) {
  bytes_.resize(size);
  torn_.reset();
}

void ModelledFile::Sync() {
  if (*synced_ != bytes_) synced_ = std::make_shared<std::string>(bytes_);
  torn_ = synced_;
}

std::shared_ptr<const std::string> ModelledFile::Surviving(Survival survival) {
  if (survival != Survival::kNamesAndTorn) return synced_;
  if (torn_ == nullptr) {
    torn_ = std::make_shared<std::string>(bytes_.substr(0, (synced_->size() + size()) / 2));
  }
  return torn_;
}

DiskModel::DiskModel(const std::string& root) {
  for (const fs::directory_entry& entry : fs::recursive_directory_iterator(root)) {
    const fs::path path = entry.path().lexically_relative(root);
    if (entry.is_directory()) {
      MakeDirectory(path);
    } else {
      std::ostringstream contents;
      contents << std::ifstream(entry.path(), std::ios::binary).rdbuf();
      OpenFile(path)->Write(0, contents.str());
      OpenFile(path)->Sync();
    }
    SyncDirectory(path.parent_path());
  }
}

DiskModel::Node& DiskModel::Find(const std::string& path) const {
  Node* node = root_.get();
  for (const fs::path& name : fs::path(path)) {
    if (!name.empty()) node = node->entries.at(name).get();
  }
  return *node;
}

std::shared_ptr<DiskModel::Node>& DiskModel::Slot(const std::string& path) {
  return Find(fs::path(path).parent_path()).entries[fs::path(path).filename()];
}

std::shared_ptr<ModelledFile> DiskModel::OpenFile(const std::string& path) {
  std::shared_ptr<Node>& node = Slot(path);
  if (node == nullptr) node = std::make_shared<Node>(Node{std::make_shared<ModelledFile>()});
  return node->file;
}

void DiskModel::MakeDirectory(const std::string& path) {
  std::shared_ptr<Node>& node = Slot(path);
  if (node == nullptr) node = std::make_shared<Node>();
}

void DiskModel::Link(const std::string& from, const std::string& to) { Slot(to) = Slot(from); }

void DiskModel::Remove(const std::string& path) {
  Find(fs::path(path).parent_path()).entries.erase(fs::path(path).filename());
}

void DiskModel::SyncDirectory(const std::string& path) {
  Node& directory = Find(path);
  directory.synced_entries = directory.entries;
}

void DiskModel::Collect(const Node& directory, const std::string& prefix, Survival survival,
                        DiskImage& image) {
  const bool synced_only = survival == Survival::kNothing;
  for (const auto& [name, node] : synced_only ? directory.synced_entries : directory.entries) {
    image[prefix + name] = node->file == nullptr ? nullptr : node->file->Surviving(survival);
    Collect(*node, prefix + name + "/", survival, image);
  }
}

DiskImage DiskModel::Image(Survival survival) const {
  DiskImage image;
  Collect(*root_, "", survival, image);
  return image;
}

uint64_t DiskModel::BytesIn(const Node& node) {
  uint64_t bytes = node.file == nullptr ? 0 : node.file->size();
  for (const auto& [name, child] : node.entries) bytes += BytesIn(*child);
  return bytes;
}

uint64_t DiskModel::BytesIn(const std::string& directory) const { return BytesIn(Find(directory)); }

}  // namespace hotrapfs::test
