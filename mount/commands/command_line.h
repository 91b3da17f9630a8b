#pragma once

#include <string>
#include <vector>

#include "mount/commands/commands.h"

namespace hotrapfs::mount {

// Runs the command that `words`, the arguments after the program's name, ask for.
Exit RunCommandLine(std::vector<std::string> words);

}  // namespace hotrapfs::mount
