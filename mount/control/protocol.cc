#include "mount/control/protocol.h"

#include <array>
#include <bit>
#include <climits>

#include "base/coding.h"

namespace hotrapfs::mount {
namespace {

// Starts every message. After an upgrade, new commands talk to daemons that are still the old ones.
constexpr uint64_t kProtocolVersion = 1;

Status CheckVersion(Decoder& decoder) {
  if (decoder.Varint() == kProtocolVersion) return {};
  return Status(EPROTO, "the daemon is another version of hotrapfs; run umount, and mount again");
}

template <typename Enum>
Enum DecodeEnum(Decoder& decoder, Enum last) {
  const uint64_t number = decoder.Varint();
  if (number <= static_cast<uint64_t>(last)) return static_cast<Enum>(number);
  decoder.Fail();
  return Enum();
}

// The plain numbers of a reply, in their order on the wire.
auto NumbersOf(auto& reply) {
  auto& where = reply.whereabouts;
  auto& copied = reply.copied;
  return std::array{&reply.job,
                    &reply.step.done,
                    &reply.step.total,
                    &where.fast_files,
                    &where.slow_files,
                    &where.mixed_files,
                    &where.pinned_files,
                    &where.fast_bytes,
                    &where.slow_bytes,
                    &copied.files,
                    &copied.directories,
                    &copied.bytes,
                    &copied.skipped,
                    &copied.problem_count,
                    &reply.close_status.pid,
                    &reply.close_status.descriptor,
                    &reply.close_status.inode};
}

struct PutValue {
  void operator()(std::monostate) const {}
  void operator()(uint64_t number) const { PutVarint(out, number); }
  void operator()(double number) const { PutBigEndian(out, std::bit_cast<uint64_t>(number)); }
  void operator()(bool flag) const { PutVarint(out, flag ? 1 : 0); }
  void operator()(const std::string& text) const { PutString(out, text); }

  std::string& out;
};

// The index of the value's type in Figure::Value, then the value.
Figure::Value DecodeValue(Decoder& decoder) {
  switch (decoder.Varint()) {
    case 0:
      return {};
    case 1:
      return decoder.Varint();
    case 2:
      return std::bit_cast<double>(decoder.BigEndian());
    case 3:
      return decoder.Varint() != 0;
    case 4:
      return std::string(decoder.String());
    default:
      decoder.Fail();
      return {};
  }
}

void PutLine(std::string& out, std::string_view line) {
  PutString(out, line.substr(0, kMaxLineBytes));
}

}  // namespace

std::string EncodeRequest(const Request& request) {
  std::string out;
  PutVarint(out, kProtocolVersion);
  PutVarint(out, static_cast<uint64_t>(request.operation));
  PutVarint(out, request.job);
  PutString(out, request.source);
  PutVarint(out, request.source_device);
  PutVarint(out, request.source_inode);
  // Daemons that do not know this operation must still understand the others.
  if (request.operation == Operation::kRemount) PutString(out, request.options);
  if (NamesSnapshot(request.operation)) PutString(out, request.name);
  return out;
}

Result<Request> DecodeRequest(std::string_view bytes) {
  Decoder decoder(bytes);
  RETURN_IF_ERROR(CheckVersion(decoder));
  Request request;
  request.operation = DecodeEnum(decoder, Operation::kLast);
  request.job = decoder.Varint();
  request.source = decoder.String();
  request.source_device = decoder.Varint();
  request.source_inode = decoder.Varint();
  if (request.operation == Operation::kRemount) request.options = decoder.String();
  if (NamesSnapshot(request.operation)) request.name = decoder.String();
  const bool source_is_path = request.source.starts_with('/') && request.source.size() < PATH_MAX &&
                              request.source.find('\0') == std::string::npos;
  if (!decoder.done() ||
      !(request.operation == Operation::kImport ? source_is_path : request.source.empty())) {
    return Status(EPROTO, "the control request is malformed");
  }
  return request;
}

std::string EncodeReply(const Reply& reply) {
  std::string out;
  PutVarint(out, kProtocolVersion);
  PutVarint(out, reply.status.code());
  if (!reply.status.ok()) PutLine(out, reply.status.message());
  for (const uint64_t* number : NumbersOf(reply)) PutVarint(out, *number);
  PutLine(out, reply.step.stage);
  PutVarint(out, static_cast<uint64_t>(reply.step.unit));
  PutVarint(out, reply.figures.size());
  for (const Figure& figure : reply.figures) {
    PutString(out, figure.name);
    PutVarint(out, figure.value.index());
    std::visit(PutValue{out}, figure.value);
  }
  for (const std::string& problem : reply.copied.problems) PutLine(out, problem);
  return out;
}

Result<Reply> DecodeReply(std::string_view bytes) {
  Decoder decoder(bytes);
  RETURN_IF_ERROR(CheckVersion(decoder));
  Reply reply;
  if (const auto code = static_cast<int>(decoder.Varint()); code != 0) {
    reply.status = Status(code, std::string(decoder.String()));
  }
  for (uint64_t* number : NumbersOf(reply)) *number = decoder.Varint();
  reply.step.stage = decoder.String();
  reply.step.unit = DecodeEnum(decoder, objstore::Step::Unit::kOther);
  for (uint64_t left = decoder.Varint(); left > 0 && decoder.ok(); --left) {
    std::string name(decoder.String());
    reply.figures.push_back({std::move(name), DecodeValue(decoder)});
  }
  while (!decoder.empty()) reply.copied.problems.emplace_back(decoder.String());
  if (!decoder.done()) return Status(EPROTO, "the daemon's reply is malformed");
  return reply;
}

}  // namespace hotrapfs::mount
