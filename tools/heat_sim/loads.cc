#include "tools/heat_sim/loads.h"

#include <absl/container/flat_hash_map.h>

#include <array>
#include <cstdio>
#include <cstring>
#include <functional>
#include <random>

#include "base/text.h"
#include "tools/bench/load/fatal.h"
#include "tools/bench/load/skew.h"

namespace hotrapfs::sim {
namespace {

using bench::Fatal;
using bench::Picker;

constexpr uint32_t kFiles = 20'000;
constexpr uint32_t kReads = 6 * kFiles;

// Gives the file of each read in turn.
using Generator = std::function<uint32_t(uint32_t read, std::mt19937_64& random)>;

Generator Picking(const bench::Skew& skew) {
  return [picker = Picker(kFiles, skew)](uint32_t, auto& random) { return picker.Pick(random); };
}

// Three hot sets, one after the other.
Generator Moving() {
  const std::array stages = {Picking({}), Picking({.first_percent = 5}),
                             Picking({.first_percent = 10})};
  return [stages](uint32_t read, auto& random) {
    return stages[read * stages.size() / kReads](read, random);
  };
}

// A hotspot that takes turns with scans of a quarter of the files, in an order that is no sweep.
Generator Scans() {
  return [hotspot = Picking({}), next = uint32_t{0}](uint32_t read, auto& random) mutable {
    return read / (kFiles / 4) % 4 == 3 ? ++next % kFiles : hotspot(read, random);
  };
}

// Zipf reads, beside a program that goes round an eighth of the files.
Generator Loop() {
  return [zipf = Picking({.name = "zipf"})](uint32_t read, auto& random) {
    return read % 2 == 0 ? read / 2 % (kFiles / 8) : zipf(read, random);
  };
}

// Each read picks by how many other files were read since, and never by popularity. LRU is at its
// best here.
Generator Recency() {
  return [stack = std::vector<uint32_t>(), depths = std::lognormal_distribution(5.5, 1.2)](
             uint32_t, auto& random) mutable {
    const auto depth = static_cast<size_t>(depths(random));
    if (depth >= stack.size() || random() % (kReads / kFiles + 1) == 0) {
      stack.push_back(stack.size() % kFiles);
    } else {
      std::rotate(stack.end() - depth - 1, stack.end() - depth, stack.end());
    }
    return stack.back();
  };
}

Generator GeneratorNamed(const std::string& name) {
  if (name == "hotspot" || name == "zipf" || name == "uniform") return Picking({.name = name});
  if (name == "moving") return Moving();
  if (name == "scans") return Scans();
  if (name == "loop") return Loop();
  return name == "recency" ? Recency() : nullptr;
}

Load ReadTrace(const std::string& path) {
  // As the standard input, the file reaches xz without its name going through a shell.
  if (std::freopen(path.c_str(), "r", stdin) == nullptr) {
    Fatal(fmt::format("{} is none of {}, and cannot be read: {}", Quoted(path), kSyntheticNames,
                      std::strerror(errno)));
  }
  const bool packed = path.ends_with(".xz");
  std::FILE* const lines = packed ? popen("xz -dc", "r") : stdin;  // NOLINT(cert-env33-c)
  if (lines == nullptr) Fatal(fmt::format("cannot run xz: {}", std::strerror(errno)));
  Load load;
  absl::flat_hash_map<std::string, uint32_t> numbers;
  for (std::array<char, 4096> line{}; std::fgets(line.data(), line.size(), lines) != nullptr;) {
    const std::string key(line.data(), std::strcspn(line.data(), "\r\n"));
    if (!key.empty()) load.reads.push_back(numbers.try_emplace(key, numbers.size()).first->second);
  }
  if (packed && pclose(lines) != 0) Fatal(fmt::format("xz cannot unpack {}", Quoted(path)));
  if (load.reads.empty()) Fatal(fmt::format("{} holds no keys", Quoted(path)));
  load.files = numbers.size();
  return load;
}

}  // namespace

Load LoadNamed(const std::string& name) {
  const Generator next = GeneratorNamed(name);
  if (!next) return ReadTrace(name);
  Load load{.files = kFiles};
  std::mt19937_64 random(1);
  for (uint32_t read = 0; read < kReads; ++read) load.reads.push_back(next(read, random));
  return load;
}

}  // namespace hotrapfs::sim
