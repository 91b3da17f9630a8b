#pragma once

#include <array>
#include <string_view>

namespace hotrapfs::objstore {

using Digest = std::array<char, 32>;

Digest Sha256(std::string_view bytes);

}  // namespace hotrapfs::objstore
