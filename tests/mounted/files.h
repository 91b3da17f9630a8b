#pragma once

#include <string>
#include <string_view>

// Whole files. A failure throws std::system_error, which carries the errno.
namespace hotrapfs::test {

std::string ReadFile(const std::string& path);

// Creates or replaces the file, without fsync.
void WriteFile(const std::string& path, std::string_view bytes);

// Makes a file or directory durable.
void SyncFile(const std::string& path);

// Empties the kernel's cache of the file, so that the next read reaches the filesystem.
void DropCachedPages(const std::string& path);

}  // namespace hotrapfs::test
