#include "tiering/salvage/table_scan.h"

#include <algorithm>
#include <bit>
#include <optional>

#include "base/units.h"
#include "tiering/salvage/block.h"
#include "tiering/salvage/bytes.h"
#include "tiering/salvage/table_tail.h"

namespace hotrapfs::tiering::salvage {
namespace {

// The bytes that may be hashed for one table in search of flipped bits, which takes some seconds.
// That is enough for a thousand ordinary blocks, or for one of 128 KiB.
constexpr uint64_t kTrialBudgetBytes = 144 * kGiB;

class TableScanner {
 public:
  explicit TableScanner(std::string& table)
      : table_(table), properties_(FindProperties(table)), data_(table) {
    if (properties_ && properties_->data_bytes > table.size()) properties_.reset();
    if (properties_) data_ = data_.substr(0, properties_->data_bytes);
  }

  TableScan Run() && {
    size_t offset = 0;
    bool complete = false;
    while (offset < data_.size()) {
      std::optional<BlockPlace> block = SoundBlockAt(offset);
      if (block && Take(*block)) {
        offset += block->size;
        continue;
      }
      // Without properties, the data is known to end where a sound block of another kind follows.
      complete = !properties_ && !in_gap_ && last_ && SizeByChecksum(data_.substr(offset));
      if (complete) break;
      const size_t next = NextSoundBlock(offset + 1);
      if (!block) block = Correct(offset, next);
      if (block && Take(*block)) {
        offset += block->size;
      } else {
        in_gap_ = true;
        offset = next;
      }
    }
    if (!complete && (in_gap_ || !properties_)) {
      const std::optional<std::string> bound = UpperBoundOfKeys(table_);
      NoteLoss(bound ? *bound + '\0' : "");
    }
    if (last_) scan_.last_key = last_->key;
    scan_.damaged = !scan_.lost.empty() || scan_.corrected_bits > 0 || !IsTailSound(table_, offset);
    return std::move(scan_);
  }

 private:
  std::string_view Bytes(BlockPlace block) const { return data_.substr(block.offset, block.size); }

  std::optional<BlockPlace> SoundBlockAt(size_t offset) const {
    const std::optional<size_t> size = SizeByStructure(data_.substr(offset));
    if (!size || !IsSoundBlock(Bytes({offset, *size}))) return std::nullopt;
    return BlockPlace{offset, *size};
  }

  size_t NextSoundBlock(size_t offset) const {
    while (offset < data_.size() && !SoundBlockAt(offset)) ++offset;
    return offset;
  }

  // The damaged block ends where its structure says or, if the flip is in that, at `next`.
  std::optional<BlockPlace> Correct(size_t offset, size_t next) {
    const size_t gap = next - offset;
    const std::optional<size_t> size = SizeByStructure(data_.substr(offset, gap));
    if (size && *size != gap && CorrectOneBit({offset, *size})) return BlockPlace{offset, *size};
    // A sector of zeros where the structure breaks is more than one bit.
    const bool wiped = size != gap && Bytes({offset, gap}).find(std::string(512, '\0')) < gap;
    if (!wiped && CorrectOneBit({offset, gap})) return BlockPlace{offset, gap};
    return std::nullopt;
  }

  bool CorrectOneBit(BlockPlace block) {
    if (block.size > trial_budget_ / 8 / block.size) return false;
    // A block ends with a count below 65,536 and a compression type of 0 or 4. If more than one
    // bit of that is wrong, the search would be in vain.
    constexpr size_t kCheckedBytes = 2 + kTrailerBytes;
    if (block.size < kCheckedBytes) return false;
    const uint64_t end = LittleEndian(Bytes(block).substr(block.size - kCheckedBytes, 3));
    if (std::popcount(end & 0xfbffff) > 1) return false;

    const std::optional<uint64_t> bit = FindFlippedBit(Bytes(block));
    trial_budget_ -= std::min<uint64_t>(bit.value_or(UINT64_MAX), 8 * block.size) * block.size;
    if (!bit) return false;
    FlipBit(table_, 8 * block.offset + *bit);
    ++scan_.corrected_bits;
    return true;
  }

  // Adds a sound block to the result, if it is the table's next data block.
  bool Take(BlockPlace block) {
    std::optional<std::vector<Version>> versions = DecodeDataBlock(Bytes(block));
    if (!versions || (last_ && !InTableOrder(*last_, versions->front()))) return false;
    // A gap may have hidden the end of the data, and a rare index block decodes as data too.
    if (in_gap_ && !properties_ && LastKeyOfIndexBlock(Bytes(block))) return false;
    const std::string& first_key = versions->front().key;
    // The gap may have held a newer version of this block's first key.
    if (in_gap_) NoteLoss(first_key + '\0');
    if (!last_) scan_.first_key = first_key;
    last_ = std::move(versions->back());
    scan_.blocks.push_back(block);
    return true;
  }

  void NoteLoss(std::string limit) {
    scan_.lost.push_back({last_ ? last_->key + '\0' : "", std::move(limit)});
    in_gap_ = false;
  }

  std::string& table_;
  std::optional<Properties> properties_;
  std::string_view data_;        // the part of the table that may hold data blocks
  std::optional<Version> last_;  // of the last block taken
  bool in_gap_ = false;          // whether bytes have been skipped since that block
  uint64_t trial_budget_ = kTrialBudgetBytes;
  TableScan scan_;
};

}  // namespace

TableScan ScanTable(std::string& table) { return TableScanner(table).Run(); }

}  // namespace hotrapfs::tiering::salvage
