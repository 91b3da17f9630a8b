#include "tiering/salvage/log_scan.h"

#include <rocksdb/file_checksum.h>
#include <rocksdb/write_batch.h>

#include <algorithm>
#include <bit>
#include <utility>
#include <vector>

#include "base/coding.h"
#include "base/units.h"
#include "tiering/salvage/bytes.h"

namespace hotrapfs::tiering::salvage {
namespace {

// A log is a series of pages, each filled with fragments of commits. A fragment has 4 bytes of
// checksum, 2 of length, 1 of kind, and the payload. The checksum covers the last two of these.
constexpr size_t kPageBytes = 32 * kKiB;
constexpr size_t kLengthOffset = 4;
constexpr size_t kKindOffset = 6;
constexpr size_t kFragmentHeaderBytes = 7;
enum class Kind : uint8_t { kWhole = 1, kFirst, kMiddle, kLast };

// A commit starts with 8 bytes of sequence number and 4 that count its changes.
constexpr size_t kCommitHeaderBytes = 12;

uint32_t Crc32c(std::string_view bytes) {
  const auto generator =
      rocksdb::GetFileChecksumGenCrc32cFactory()->CreateFileChecksumGenerator({});
  generator->Update(bytes.data(), bytes.size());
  generator->Finalize();
  return static_cast<uint32_t>(Decoder(generator->GetChecksum()).BigEndian(4));
}

// A CRC is stored rotated, with this added.
constexpr uint32_t kCrcOffset = 0xa282ead8;
uint32_t ToStoredCrc(uint32_t crc) { return std::rotr(crc, 15) + kCrcOffset; }
uint32_t FromStoredCrc(uint32_t stored) { return std::rotl(stored - kCrcOffset, 15); }

// A CRC is linear: how it changes with one flipped bit depends only on how far that is from the
// end.
std::optional<uint64_t> BitThatChangesCrcBy(uint32_t difference, size_t size) {
  constexpr uint32_t kPolynomial = 0x82f63b78;
  uint32_t change = 1;
  for (uint64_t bit = 8 * size; bit-- > 0;) {
    change = change >> 1 ^ ((change & 1) != 0 ? kPolynomial : 0);
    if (change == difference) return bit;
  }
  return std::nullopt;
}

class ChangeCollector final : public rocksdb::WriteBatch::Handler {
 public:
  ChangeCollector(uint32_t family, uint64_t sequence) : family_(family), sequence_(sequence) {}

  rocksdb::Status PutCF(uint32_t family, const rocksdb::Slice& key,
                        const rocksdb::Slice& value) override {
    if (family == family_) changes_.push_back({key.ToString(), sequence_, false, value.ToString()});
    ++sequence_;
    return rocksdb::Status::OK();
  }

  rocksdb::Status DeleteCF(uint32_t family, const rocksdb::Slice& key) override {
    if (family == family_) changes_.push_back({key.ToString(), sequence_, true, {}});
    ++sequence_;
    return rocksdb::Status::OK();
  }

  uint64_t next_sequence() const { return sequence_; }
  std::vector<Version>& changes() { return changes_; }

 private:
  const uint32_t family_;
  uint64_t sequence_;
  std::vector<Version> changes_;
};

class LogScanner {
 public:
  LogScanner(std::string& log, uint32_t family, absl::FunctionRef<void(Version)> visit)
      : log_(log), family_(family), visit_(visit) {}

  LogScan Run() && {
    for (size_t page = 0; page < log_.size(); page += kPageBytes) {
      page_end_ = std::min(page + kPageBytes, log_.size());
      for (size_t offset = page; HasRoom(offset);) {
        if (IsSound(offset) || Correct(offset)) {
          Take(offset);
          offset = End(offset);
        } else {
          in_gap_ = true;
          commit_.reset();
          offset = Resynchronise(offset);
        }
      }
    }
    return scan_;
  }

 private:
  // These take the offset of a fragment in the current page.
  bool HasRoom(size_t offset) const { return offset + kFragmentHeaderBytes <= page_end_; }
  uint64_t Field(size_t offset, size_t size) const {
    return LittleEndian(std::string_view(log_).substr(offset, size));
  }
  size_t End(size_t offset) const {
    return offset + kFragmentHeaderBytes + Field(offset + kLengthOffset, 2);
  }
  Kind KindAt(size_t offset) const { return static_cast<Kind>(log_[offset + kKindOffset]); }
  std::string_view Covered(size_t offset) const {
    return std::string_view(log_).substr(offset + kKindOffset, End(offset) - offset - kKindOffset);
  }
  bool IsSound(size_t offset) const {
    return HasRoom(offset) && KindAt(offset) >= Kind::kWhole && KindAt(offset) <= Kind::kLast &&
           End(offset) <= page_end_ && ToStoredCrc(Crc32c(Covered(offset))) == Field(offset, 4);
  }

  bool Correct(size_t offset) {
    for (uint64_t bit = 0; bit < 16; ++bit) {
      if (TryFlip(offset, 8 * kLengthOffset + bit)) return true;
    }
    if (End(offset) > page_end_) return false;
    const auto stored = static_cast<uint32_t>(Field(offset, 4));
    const uint32_t crc = Crc32c(Covered(offset));
    if (const uint32_t difference = ToStoredCrc(crc) ^ stored; std::has_single_bit(difference)) {
      return TryFlip(offset, std::countr_zero(difference));
    }
    const std::optional<uint64_t> bit =
        BitThatChangesCrcBy(crc ^ FromStoredCrc(stored), Covered(offset).size());
    return bit && TryFlip(offset, 8 * kKindOffset + *bit);
  }

  bool TryFlip(size_t offset, uint64_t bit) {
    FlipBit(log_, 8 * offset + bit);
    if (IsSound(offset)) {
      ++scan_.corrected_bits;
      return true;
    }
    FlipBit(log_, 8 * offset + bit);
    return false;
  }

  // Where the next fragment starts after the damaged one. A checksum alone does not tell, because
  // a stored file may itself be a log.
  size_t Resynchronise(size_t damaged) const {
    for (size_t offset = damaged + 1; HasRoom(offset); ++offset) {
      if (IsSound(offset) && (ContinuesSequence(offset) || LeadsToEndOfPage(offset))) return offset;
    }
    return page_end_;
  }

  // Each change takes one sequence number and more than one byte.
  bool ContinuesSequence(size_t offset) const {
    if (!scan_.next_sequence || Covered(offset).size() <= kCommitHeaderBytes) return false;
    const uint64_t sequence = Field(offset + kFragmentHeaderBytes, 8);
    return sequence >= *scan_.next_sequence && sequence - *scan_.next_sequence <= offset - taken_;
  }

  bool LeadsToEndOfPage(size_t offset) const {
    // The last page may end anywhere, also inside a stored file.
    if (page_end_ % kPageBytes != 0 && scan_.next_sequence) return false;
    while (IsSound(offset)) offset = End(offset);
    const bool torn = page_end_ % kPageBytes != 0 && HasRoom(offset) && End(offset) > page_end_;
    return torn || !HasRoom(offset);
  }

  void Take(size_t offset) {
    const Kind kind = KindAt(offset);
    if (kind == Kind::kWhole || kind == Kind::kFirst) {
      in_gap_ |= commit_.has_value();
      commit_.emplace();
    }
    if (!commit_) {
      in_gap_ = true;
      return;
    }
    commit_->append(Covered(offset).substr(1));
    if (kind == Kind::kFirst || kind == Kind::kMiddle) return;
    in_gap_ = !Apply(*std::exchange(commit_, std::nullopt));
    if (!in_gap_) taken_ = End(offset);
  }

  bool Apply(std::string commit) {
    if (commit.size() < kCommitHeaderBytes) return false;
    const uint64_t sequence = LittleEndian(std::string_view(commit).substr(0, 8));
    ChangeCollector collector(family_, sequence);
    if (!rocksdb::WriteBatch(std::move(commit)).Iterate(&collector).ok()) return false;
    if (!scan_.next_sequence && !in_gap_) scan_.first_sequence = sequence;
    if (in_gap_ || sequence > scan_.next_sequence.value_or(sequence)) ++scan_.gaps;
    scan_.next_sequence = collector.next_sequence();
    for (Version& change : collector.changes()) visit_(std::move(change));
    return true;
  }

  std::string& log_;
  const uint32_t family_;
  const absl::FunctionRef<void(Version)> visit_;
  size_t page_end_ = 0;
  size_t taken_ = 0;                   // where the last sound commit ends
  bool in_gap_ = false;                // whether bytes have been skipped since then
  std::optional<std::string> commit_;  // its fragments so far
  LogScan scan_;
};

}  // namespace

LogScan ScanLog(std::string& log, uint32_t family, absl::FunctionRef<void(Version)> visit) {
  return LogScanner(log, family, visit).Run();
}

}  // namespace hotrapfs::tiering::salvage
