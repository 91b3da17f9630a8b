// What the commands and the daemon say to each other.

#include <climits>

#include "mount/control/protocol.h"
#include "tests/fuzz/fuzz.h"

void Fuzz(std::string_view input) {
  namespace mount = hotrapfs::mount;
  RequireStableRoundTrip(input, mount::DecodeRequest, mount::EncodeRequest);
  RequireStableRoundTrip(input, mount::DecodeReply, mount::EncodeReply);

  const hotrapfs::Result<mount::Request> request = mount::DecodeRequest(input);
  if (!request.ok()) return;
  REQUIRE(request->operation <= mount::Operation::kLast);
  REQUIRE(request->source.size() < PATH_MAX && request->source.find('\0') == std::string::npos);
}
