#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

// What follows a table's data blocks: filters, indexes, properties, a list of those, and a footer.
namespace hotrapfs::tiering::salvage {

struct Properties {
  std::string family;
  uint64_t data_bytes = 0;  // where the data blocks end
};

// Searches backwards for sound properties, so it needs no footer, and only the table's end.
std::optional<Properties> FindProperties(std::string_view table);
// The family's name as it stands in properties that fail their checksum.
std::optional<std::string> GuessFamily(std::string_view table);

// A key that none in the table exceeds, if the footer and the index still tell.
std::optional<std::string> UpperBoundOfKeys(std::string_view table);

// Whether everything after the data blocks is as it was written.
bool IsTailSound(std::string_view table, uint64_t data_bytes);

}  // namespace hotrapfs::tiering::salvage
