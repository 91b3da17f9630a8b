#pragma once

#include <array>
#include <memory>
#include <optional>
#include <string>

#include "base/status.h"
#include "base/unique_fd.h"
#include "tiering/disk/disk.h"
#include "tiering/format.h"
#include "tiering/options.h"

namespace hotrapfs::tiering {

// The two directories of a store, locked against other processes, and their labels.
class Directories {
 public:
  // Writes nothing.
  static Result<std::unique_ptr<Directories>> Lock(const Options& options);

  const Disk& fast() const { return fast_.disk; }
  const Disk& slow() const { return slow_.disk; }

  // The label that the fast directory has, or should get, if the two make up a store that
  // `mode` may open. Its state is kCreating for a new store. Writes nothing.
  Result<Label> Identify(OpenMode mode) const;
  // The same for a fast directory that is to be rebuilt; its state is kRecovering.
  Result<Label> IdentifyForRecovery() const;

  // Labels the fast directory as unfinished, and clears what an earlier attempt left there.
  Status Begin(const Label& label);
  // Gives both directories their final labels, where they differ from what is there.
  Status Finish(Label label);

  // Whether Identify accepted a damaged label, on the word of the other one.
  bool label_damaged() const { return fast_.damaged() || slow_.damaged(); }

 private:
  struct Side {
    Side(std::string_view role, const std::string& root, const Options& options);

    Status Lock(Duration wait, const Clock& clock);
    Status Inspect();
    Status Write(const Label& wanted);
    bool damaged() const { return label.code() == EBADMSG; }
    bool empty() const { return label.code() == ENOENT && !stranger; }
    std::string Name() const;

    std::string_view role;
    Disk disk;
    UniqueFd lock;
    Result<Label> label = Status(ENOENT);
    std::optional<std::string> stranger;  // a file in a directory that has no label
  };

  Directories(const Options& options, const std::string& fast, const std::string& slow);
  Status RefuseForeign(bool accept_damage) const;

  Side fast_;
  Side slow_;
};

}  // namespace hotrapfs::tiering
