#pragma once

#include <map>
#include <memory>
#include <string>
#include <string_view>

namespace hotrapfs::test {

// What a power cut leaves, besides all that was synced.
enum class Survival {
  kNothing,
  kNames,         // every change to a directory, but no data
  kNamesAndTorn,  // and also the first half of each file's unsynced data
};

// Contents by relative path; null for a directory. Unchanged contents are the same pointer, so that
// images are cheap to keep and to compare.
using DiskImage = std::map<std::string, std::shared_ptr<const std::string>>;

// Writes the image's files below `root`.
void Materialize(const DiskImage& image, const std::string& root);

class ModelledFile {
 public:
  size_t size() const { return bytes_.size(); }
  void Write(size_t offset, std::string_view bytes);
  void Resize(size_t size);
  void Sync();

  std::shared_ptr<const std::string> Surviving(Survival survival);

 private:
  std::string bytes_;
  std::shared_ptr<const std::string> synced_ = std::make_shared<std::string>();
  std::shared_ptr<const std::string> torn_ = synced_;  // null until it is asked for
};

// A tree of files that knows what of it has been synced. As POSIX allows, syncing a file does not
// sync its name, nor does syncing a directory sync the name of that directory.
class DiskModel {
 public:
  // Starts with what is below `root`, all synced.
  explicit DiskModel(const std::string& root);

  // Makes the file if need be.
  std::shared_ptr<ModelledFile> OpenFile(const std::string& path);
  void MakeDirectory(const std::string& path);
  // Replaces `to`, which may name a directory too.
  void Link(const std::string& from, const std::string& to);
  void Remove(const std::string& path);
  void SyncDirectory(const std::string& path);

  DiskImage Image(Survival survival) const;
  uint64_t BytesIn(const std::string& directory) const;

 private:
  struct Node {
    using Entries = std::map<std::string, std::shared_ptr<Node>>;

    std::shared_ptr<ModelledFile> file;  // null for a directory
    Entries entries;
    Entries synced_entries;
  };

  Node& Find(const std::string& path) const;
  std::shared_ptr<Node>& Slot(const std::string& path);
  static void Collect(const Node& directory, const std::string& prefix, Survival survival,
                      DiskImage& image);
  static uint64_t BytesIn(const Node& node);

  const std::unique_ptr<Node> root_ = std::make_unique<Node>();
};

}  // namespace hotrapfs::test
