#pragma once

#include <array>
#include <memory>
#include <optional>
#include <string>

#include "base/status.h"
#include "base/unique_fd.h"
#include "tiering/disk/disk.h"
#include "tiering/disk/label_files.h"
#include "tiering/format.h"
#include "tiering/options.h"

namespace hotrapfs::tiering {

// The two directories of a store, locked against other processes, and their labels.
class Directories {
 public:
  // Stands in for a directory that a salvage does without. Nothing can be found below it.
  static constexpr std::string_view kAbsent = "/proc/self/absent";

  // Writes nothing. OpenMode::kSalvage accepts a directory that is missing or cannot be read.
  static Result<std::unique_ptr<Directories>> Lock(const Options& options);

  const Disk& fast() const { return fast_.disk; }
  const Disk& slow() const { return slow_.disk; }

  // Whether a directory has anything of the store.
  bool has_fast() const { return !fast_.empty() && !fast_.unfinished(); }
  bool has_slow() const { return !slow_.empty(); }

  // The label that the fast directory has, or should get, if the two make up a store that
  // `mode` may open. Its state is kCreating for a new store. Writes nothing.
  Result<Label> Identify(OpenMode mode) const;
  // The same for a fast directory that is to be rebuilt; its state is kRecovering.
  Result<Label> IdentifyForRecovery() const;

  // Labels the fast directory as unfinished, and clears what an earlier attempt left there.
  Status Begin(const Label& label);
  // Gives both directories their labels in the current format, where they differ from what is
  // there. That is all that a migration does.
  Status WriteLabels(const Label& label);
  // Makes the slow label say `label`'s epoch, which stops any writer of an earlier one.
  Status FenceOthers(const Label& label);

  // For a slow disk that goes and comes back. The lock would keep its dead mount busy.
  void UnlockSlow() { slow_.lock = {}; }
  Status RelockSlow(const Clock& clock) { return slow_.Lock({}, clock); }

  // What Identify accepted although it is wrong.
  std::vector<std::string> DescribeDamage() const;
  bool epochs_differ() const {
    return fast_.label.ok() && slow_.label.ok() && fast_.label->epoch != slow_.label->epoch;
  }
  // 0 if unknown.
  uint64_t slow_epoch() const { return slow_.label.ok() ? slow_.label->epoch : 0; }

 private:
  struct Side : LabelFiles {
    Side(std::string_view role, const std::string& root, const Options& options);

    Status Lock(Duration wait, const Clock& clock);
    Status Inspect();
    Status Write(Label wanted);
    bool damaged() const { return label.code() == EBADMSG; }
    bool empty() const { return label.code() == ENOENT && !stranger; }
    bool unfinished() const {
      return label.ok() &&
             (label->state == Label::State::kCreating || label->state == Label::State::kRecovering);
    }
    std::string Name() const;

    std::string_view role;
    Disk disk;
    UniqueFd lock;
    std::optional<std::string> stranger;  // a file in a directory that has no label
  };

  Directories(const Options& options, const std::string& fast, const std::string& slow);
  Status RefuseForeign(bool accept_damage) const;
  Result<Label> IdentifyForSalvage() const;

  Side fast_;
  Side slow_;
};

}  // namespace hotrapfs::tiering
