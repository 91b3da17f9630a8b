#pragma once

#include <chrono>
#include <string>
#include <string_view>
#include <vector>

namespace hotrapfs::bench {

class Stopwatch {
 public:
  double seconds() const { return std::chrono::duration<double>(Clock::now() - start_).count(); }

 private:
  using Clock = std::chrono::steady_clock;
  Clock::time_point start_ = Clock::now();
};

// Named numbers, for one line of JSON. Names must need no escaping.
class Figures {
 public:
  // What is not finite becomes null.
  Figures& Add(std::string_view name, double value);
  // Adds p50_us and p99_us.
  Figures& AddLatencies(std::vector<float> microseconds);
  void Print() const;

 private:
  std::string fields_;
};

}  // namespace hotrapfs::bench
