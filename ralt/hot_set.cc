#include "ralt/hot_set.h"

#include <algorithm>

#include "base/units.h"

namespace hotrapfs::ralt {
namespace {

constexpr uint64_t kSpanKeys = 1024;

}  // namespace

void HotSet::Add(uint64_t key, uint32_t size_bytes) {
  if (keys_.Contains(key)) return;
  keys_.Add(key);
  Span& span = spans_[RoundDown(key, kSpanKeys)];
  span.bytes += size_bytes;
  ++span.count;
  bytes_ += size_bytes;
  ++count_;
}

void HotSet::Remove(uint64_t key) {
  if (!keys_.Contains(key)) return;
  const auto span = spans_.find(RoundDown(key, kSpanKeys));
  const uint64_t size_bytes = span->second.bytes / span->second.count;
  span->second.bytes -= size_bytes;
  if (--span->second.count == 0) spans_.erase(span);
  keys_.Remove(key);
  bytes_ -= size_bytes;
  --count_;
}

void HotSet::Remove(const IdSet& keys) {
  (keys & keys_).ForEach([&](uint64_t key) { Remove(key); });
}

uint64_t HotSet::BytesWithin(uint64_t first, uint64_t limit) const {
  uint64_t bytes = 0;
  for (auto at = spans_.lower_bound(RoundDown(first, kSpanKeys));
       at != spans_.end() && at->first < limit; ++at) {
    const auto& [start, span] = *at;
    const uint64_t from = std::max(first, start);
    const uint64_t to = start + std::min(limit - start, kSpanKeys);
    const uint64_t count = to - from == kSpanKeys ? span.count : keys_.Within(from, to).size();
    bytes += span.bytes * count / span.count;
  }
  return bytes;
}

uint32_t HotSet::EstimateSize(uint64_t key) const {
  const Span& span = spans_.at(RoundDown(key, kSpanKeys));
  return span.bytes / span.count;
}

uint64_t HotSet::MemoryBytes() const {
  return keys_.MemoryBytes() + spans_.size() * sizeof(decltype(spans_)::value_type);
}

Heat AdmittedKeys::HeatOf(uint64_t key) const {
  if (hot.keys().Contains(key)) return Heat::kHot;
  return on_trial.keys().Contains(key) ? Heat::kOnTrial : Heat::kCold;
}

void AdmittedKeys::Raise(uint64_t key, uint32_t size_bytes, Heat heat) {
  if (heat == Heat::kOnTrial) on_trial.Add(key, size_bytes);
  if (heat != Heat::kHot) return;
  on_trial.Remove(key);
  hot.Add(key, size_bytes);
}

void AdmittedKeys::Remove(const IdSet& keys) {
  hot.Remove(keys);
  on_trial.Remove(keys);
}

void AdmittedKeys::Shrink() {
  hot.Shrink();
  on_trial.Shrink();
}

}  // namespace hotrapfs::ralt
