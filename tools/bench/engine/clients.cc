#include "tools/bench/engine/clients.h"

#include "base/text.h"
#include "tools/bench/load/content.h"
#include "tools/bench/load/fatal.h"

namespace hotrapfs::bench {

Mix Mix::Named(const std::string& name) {
  if (name == "RO") return {};
  if (name == "RW") return {.inserts = 0.25};
  if (name == "WH") return {.inserts = 0.5};
  if (name == "UH") return {.updates = 0.5};
  Fatal(fmt::format("the mix {} is not RO, RW, WH or UH", Quoted(name)));
}

void ReadAndCheck(RecordStore& store, uint64_t key, uint64_t record_bytes) {
  thread_local std::string record;
  record.resize(record_bytes);
  store.Read(key, record);
  if (record != ThreadContent(key, record_bytes)) {
    Fatal(fmt::format("record {} does not hold what was written", key));
  }
}

Clients::Clients(RecordStore& store, const Picker& picker, const Plan& plan)
    : store_(store), picker_(picker), plan_(plan), latencies_(plan.threads) {
  for (uint64_t thread = 0; thread < plan.threads; ++thread) {
    threads_.emplace_back([this, thread](const std::stop_token& stop) { Serve(stop, thread); });
  }
}

void Clients::Serve(const std::stop_token& stop, uint64_t thread) {
  std::mt19937_64 random(Scramble(plan_.seed) + thread);
  for (; !stop.stop_requested() && operations_ < plan_.operations; ++operations_) {
    const double kind = std::uniform_real_distribution<>()(random);
    if (kind < plan_.mix.inserts) {
      store_.Insert(1);
    } else if (kind < plan_.mix.inserts + plan_.mix.updates) {
      store_.Update(picker_.Pick(random));
    } else if (!plan_.skip_reads) {
      const uint64_t key = picker_.Pick(random);
      const Stopwatch watch;
      ReadAndCheck(store_, key, plan_.record_bytes);
      latencies_[thread].push_back(static_cast<float>(watch.seconds() * 1e6));
      ++reads_;
    }
  }
}

void Clients::Wait() {
  for (std::jthread& thread : threads_) thread.join();
}

std::vector<float> Clients::Stop() {
  for (std::jthread& thread : threads_) thread.request_stop();
  Wait();
  std::vector<float> all;
  for (const std::vector<float>& some : latencies_) all.insert(all.end(), some.begin(), some.end());
  return all;
}

}  // namespace hotrapfs::bench
