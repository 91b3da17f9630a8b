#include "tiering/scrub/scrub_state.h"

#include "base/coding.h"

namespace hotrapfs::tiering {
namespace {

void PutTotals(std::string& out, const ScrubTotals& totals) {
  for (const uint64_t number : {totals.verified_bytes, totals.mended_faults, totals.unmended_faults,
                                totals.damaged_files}) {
    PutVarint(out, number);
  }
}

ScrubTotals DecodeTotals(Decoder& in) {
  return {in.Varint(), in.Varint(), in.Varint(), in.Varint()};
}

}  // namespace

std::string EncodeScrubState(const ScrubState& state) {
  std::string out;
  PutSigned(out, std::chrono::nanoseconds(state.rested_since.time_since_epoch()).count());
  PutVarint(out, state.last ? 1 : 0);
  if (state.last) PutTotals(out, *state.last);
  PutVarint(out, static_cast<uint64_t>(state.stage));
  PutVarint(out, state.cursor);
  PutVarint(out, state.limit);
  PutTotals(out, state.progress.totals);
  PutVarint(out, state.progress.expected_bytes);
  PutString(out, state.progress.lost.Encode());
  for (const Fault& fault : state.progress.faults) {
    PutString(out, fault.description);
    PutVarint(out, fault.repaired ? 1 : 0);
  }
  return out;
}

Result<ScrubState> DecodeScrubState(std::string_view bytes) {
  Decoder in(bytes);
  ScrubState state;
  state.rested_since = WallTime(std::chrono::nanoseconds(in.Signed()));
  if (in.Varint() != 0) state.last = DecodeTotals(in);
  const uint64_t stage = in.Varint();
  state.cursor = in.Varint();
  state.limit = in.Varint();
  state.progress.totals = DecodeTotals(in);
  state.progress.expected_bytes = in.Varint();
  std::optional<IdSet> lost = IdSet::Decode(in.String());
  while (!in.empty()) state.progress.faults.push_back({std::string(in.String()), in.Varint() != 0});
  if (!in.ok() || !lost || stage > static_cast<uint64_t>(ScrubState::Stage::kComplete)) {
    return Error(EBADMSG, "the state of the scrub cannot be decoded");
  }
  state.stage = static_cast<ScrubState::Stage>(stage);
  state.progress.complete = state.stage == ScrubState::Stage::kComplete;
  state.progress.lost = *std::move(lost);
  return state;
}

}  // namespace hotrapfs::tiering
