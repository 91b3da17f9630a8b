#include "objstore/rows/scan_past_damage.h"

#include <string>
#include <vector>

#include "objstore/rows/format.h"

namespace hotrapfs::objstore {
namespace {

// Each guess goes this fraction further from the damage than the one before.
constexpr uint64_t kGuessGrowth = 8;

Status UnlessDamage(const Status& status) { return status.code() == EBADMSG ? Status() : status; }

// Rising keys after `key`, ever further apart: first other rows of its owner, then other owners.
std::vector<std::string> GuessesAfter(const std::string& key) {
  const auto kind = static_cast<format::Kind>(key[0]);
  const uint64_t owner = format::DecodeKey(key).value_or(format::Key{}).owner;
  std::vector<std::string> guesses;
  const size_t owner_bytes = format::FirstKey(kind, owner).size();
  for (std::string guess = key; guess.size() > owner_bytes; guess.pop_back()) {
    while (guess.back() != '\xff') {
      guess.back() = static_cast<char>(static_cast<uint8_t>(guess.back()) + 1);
      guesses.push_back(guess);
    }
  }
  for (uint64_t step = 1; step < (UINT64_MAX - owner) / 2; step += 1 + step / kGuessGrowth) {
    guesses.push_back(format::FirstKey(kind, owner + step));
  }
  return guesses;
}

// A key beyond `damaged` at which a scan can start. Only trying shows where the damage ends.
Result<std::string> GuessBeyond(RangeScan scan, const std::string& damaged,
                                std::string_view limit) {
  const auto stop = [](std::string_view, std::string_view) { return false; };
  for (const std::string& guess : GuessesAfter(damaged)) {
    if (guess <= damaged || guess >= limit) continue;
    const Status tried = scan(guess, limit, ScanDirection::kForwards, stop);
    if (tried.ok()) return guess;
    RETURN_IF_ERROR(UnlessDamage(tried));
  }
  return std::string(limit);
}

// Goes back from a guess, which may have overshot, to the first row after the damage.
Result<std::string> FindEndOfDamage(RangeScan scan, const std::string& damaged,
                                    std::string_view limit) {
  ASSIGN_OR_RETURN(const std::string guess, GuessBeyond(scan, damaged, limit));
  std::string end = guess;
  const auto note = [&](std::string_view key, std::string_view) {
    if (key > damaged) end = key;
    return true;
  };
  RETURN_IF_ERROR(UnlessDamage(scan(damaged, guess, ScanDirection::kBackwards, note)));
  return end;
}

}  // namespace

Result<bool> ScanPastDamage(RangeScan scan, std::string_view first, std::string_view limit,
                            tiering::Engine::RowVisitor visit) {
  bool skipped = false;
  for (std::string start(first); start < limit; skipped = true) {
    std::string reached = start;
    const auto each = [&](std::string_view key, std::string_view value) {
      reached = key;
      return visit(key, value);
    };
    const Status scanned = scan(start, limit, ScanDirection::kForwards, each);
    if (scanned.ok()) break;
    RETURN_IF_ERROR(UnlessDamage(scanned));
    ASSIGN_OR_RETURN(start, FindEndOfDamage(scan, reached, limit));
  }
  return skipped;
}

}  // namespace hotrapfs::objstore
