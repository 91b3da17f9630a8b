#pragma once

#include <cstdint>
#include <span>

// How many reads of a trace miss a cache of `room` equal items, under well-known policies.
namespace hotrapfs::sim {

uint64_t LruMisses(std::span<const uint32_t> trace, uint64_t room);
// Megiddo and Modha, "ARC: A Self-Tuning, Low Overhead Replacement Cache", FAST 2003.
uint64_t ArcMisses(std::span<const uint32_t> trace, uint64_t room);
// Yang, Zhang, Qiu, Yue and Vinayak, "FIFO Queues are All You Need for Cache Eviction", SOSP 2023.
uint64_t S3FifoMisses(std::span<const uint32_t> trace, uint64_t room);

}  // namespace hotrapfs::sim
