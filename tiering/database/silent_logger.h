#pragma once

#include <rocksdb/env.h>

namespace hotrapfs::tiering {

// For instances of RocksDB that only read, and must not make a log file of their own.
class SilentLogger final : public rocksdb::Logger {
 public:
  SilentLogger() : Logger(rocksdb::InfoLogLevel::FATAL_LEVEL) {}
  using Logger::Logv;
  void Logv(const char* /*format*/, va_list /*arguments*/) override {}
};

}  // namespace hotrapfs::tiering
