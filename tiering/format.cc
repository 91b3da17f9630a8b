#include "tiering/format.h"

#include <xxhash.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "base/coding.h"
#include "tiering/object_id.h"
#include "tiering/options.h"

namespace hotrapfs::tiering {
namespace {

constexpr std::string_view kLabelMagic = "hotrapfs store\n";
constexpr std::array<std::string_view, 2> kRoleNames = {"fast", "slow"};
constexpr std::array<std::string_view, 4> kStateNames = {"ready", "creating", "recovering",
                                                         "repairing"};
constexpr std::string_view kFormat1ManifestMagic = "hotrapfs safepoint\n";
constexpr std::string_view kManifestMagic = "hotrapfs safepoint 2\n";

// Indexes and table rows start with this byte. In format 1 they start with a number above zero.
constexpr char kFormat2Mark = 0;
// The flags of an index entry. Format 1 has the first two.
constexpr uint64_t kPlainFlag = 1;
constexpr uint64_t kStartsBlockFlag = 2;
constexpr uint64_t kFingerprintFlag = 4;

bool TakeFormat2Mark(std::string_view& bytes) {
  const bool marked = bytes.starts_with(kFormat2Mark);
  bytes.remove_prefix(marked ? 1 : 0);
  return marked;
}

Status Malformed(std::string_view what) { return Error(EBADMSG, "{} is damaged", what); }

uint64_t Checksum(std::string_view bytes) { return XXH3_64bits(bytes.data(), bytes.size()); }

// The value on the line "name value", or nothing.
std::string_view LabelField(std::string_view text, std::string_view name) {
  const std::string opening = fmt::format("\n{} ", name);
  const size_t start = text.find(opening);
  if (start == std::string_view::npos) return {};
  text.remove_prefix(start + opening.size());
  return text.substr(0, text.find('\n'));
}

// Reads the number that starts `text`, and steps over it and one separator. Zero if there is none.
uint64_t TakeNumber(std::string_view& text, int base) {
  uint64_t value = 0;
  const char* end = std::from_chars(text.data(), text.data() + text.size(), value, base).ptr;
  text.remove_prefix(std::min<size_t>(end - text.data() + 1, text.size()));
  return value;
}

uint64_t LabelNumber(std::string_view text, std::string_view name) {
  std::string_view field = LabelField(text, name);
  return TakeNumber(field, 10);
}

template <size_t N>
size_t PositionOrZero(const std::array<std::string_view, N>& names, std::string_view name) {
  return (std::find(names.begin(), names.end(), name) - names.begin()) % N;
}

IdSet TakeIdSet(Decoder& in) {
  std::optional<IdSet> set = IdSet::Decode(in.String());
  if (!set) in.Fail();
  return std::move(set).value_or(IdSet());
}

// Stops when `visit` returns false.
template <typename Visit>
Status VisitIndex(std::string_view bytes, Visit visit) {
  constexpr uint64_t kMaxOffset = kTiB;
  const bool format_2 = TakeFormat2Mark(bytes);
  IndexEntry last;
  for (Decoder in(bytes); !in.empty();) {
    const uint64_t id = last.id + in.Varint();
    const uint64_t gap_and_flags = format_2 ? in.Signed() : in.Varint();
    const uint64_t gap = format_2 ? static_cast<int64_t>(gap_and_flags) >> 3 : gap_and_flags >> 2;
    const uint64_t offset = last.offset + last.size + gap;
    const uint64_t size = in.Varint();
    const uint64_t fingerprint =
        format_2 && (gap_and_flags & kFingerprintFlag) != 0 ? in.BigEndian(4) : 0;
    if (!in.ok() || id <= last.id || offset > kMaxOffset || size > 2 * kMaxObjectBytes) {
      return Malformed("a table's index");
    }
    last = {id,
            offset,
            static_cast<uint32_t>(size),
            (gap_and_flags & kPlainFlag) != 0,
            (gap_and_flags & kStartsBlockFlag) != 0,
            static_cast<Fingerprint>(fingerprint)};
    if (!visit(last)) break;
  }
  return {};
}

}  // namespace

std::string PathIn(std::string_view directory, std::string_view name) {
  return fmt::format("{}/{}", directory, name);
}

std::string EncodeLabel(const Label& label) {
  std::string body = fmt::format(
      "{}format {}\nrole {}\nid {}\nepoch {}\nstate {}\nfast_size {}\n", kLabelMagic, label.format,
      kRoleNames[static_cast<size_t>(label.role)], label.store_id, label.epoch,
      kStateNames[static_cast<size_t>(label.state)], label.fast_size_bytes);
  if (label.format > 1) body += fmt::format("serial {}\n", label.serial);
  return fmt::format("{}checksum {:016x}\n", body, Checksum(body));
}

Result<Label> DecodeLabel(std::string_view text) {
  if (!text.starts_with(kLabelMagic) && LabelField(text, "checksum").empty()) {
    return Error(EINVAL, "the label is not one of hotrapfs");
  }
  // Later formats may change every line after this one.
  if (const uint64_t format = LabelNumber(text, "format"); format > kFormatVersion) {
    return Error(ENOTSUP, "its format version is {}, newer than the {} that this program reads",
                 format, kFormatVersion);
  }
  const Label label{
      .role = static_cast<Label::Role>(PositionOrZero(kRoleNames, LabelField(text, "role"))),
      .store_id = std::string(LabelField(text, "id")),
      .epoch = LabelNumber(text, "epoch"),
      .state = static_cast<Label::State>(PositionOrZero(kStateNames, LabelField(text, "state"))),
      .fast_size_bytes = LabelNumber(text, "fast_size"),
      .serial = LabelNumber(text, "serial"),
      .format = LabelNumber(text, "format")};
  if (EncodeLabel(label) != text) return Malformed("the label");
  return label;
}

std::string EncodeIndex(std::span<const IndexEntry> entries) {
  std::string out(1, kFormat2Mark);
  IndexEntry last;
  for (const IndexEntry& entry : entries) {
    const uint64_t gap = entry.offset - (last.offset + last.size);  // modulo 2^64
    const bool has_fingerprint = entry.fingerprint != Fingerprint::kUnknown;
    const uint64_t flags = (entry.plain ? kPlainFlag : 0) |
                           (entry.starts_block ? kStartsBlockFlag : 0) |
                           (has_fingerprint ? kFingerprintFlag : 0);
    PutVarint(out, entry.id - last.id);
    PutSigned(out, static_cast<int64_t>(gap << 3 | flags));
    PutVarint(out, entry.size);
    if (has_fingerprint) PutBigEndian(out, static_cast<uint32_t>(entry.fingerprint), 4);
    last = entry;
  }
  return out;
}

Result<Index> DecodeIndex(std::string_view bytes) {
  Index index;
  index.reserve(bytes.size() / 3);
  RETURN_IF_ERROR(VisitIndex(bytes, [&](const IndexEntry& entry) {
    index.push_back(entry);
    return true;
  }));
  return index;
}

Result<Index> DecodeIndexAround(std::string_view bytes, uint64_t id) {
  Index block;
  RETURN_IF_ERROR(VisitIndex(bytes, [&](const IndexEntry& entry) {
    if (entry.starts_block && entry.id > id) return false;
    if (entry.starts_block) block.clear();
    block.push_back(entry);
    return true;
  }));
  return block;
}

std::string EncodeTableRow(const TableShape& shape, const TableUse& use) {
  std::string out(1, kFormat2Mark);
  for (const uint64_t field :
       {shape.number, static_cast<uint64_t>(shape.kind), shape.first, shape.limit, shape.file_bytes,
        shape.record_bytes, use.live_bytes, use.held_bytes, uint64_t{shape.fences.size()}}) {
    PutVarint(out, field);
  }
  uint64_t last = 0;
  for (const uint64_t fence : shape.fences) PutVarint(out, fence - std::exchange(last, fence));
  PutString(out, use.live.Encode());
  PutString(out, use.held.Encode());
  PutString(out, use.unreadable.Encode());
  PutVarint(out, shape.epoch);
  return out;
}

Result<TableRow> DecodeTableRow(std::string_view bytes) {
  const bool format_2 = TakeFormat2Mark(bytes);
  Decoder in(bytes);
  TableRow row;
  uint64_t kind = 0;
  uint64_t pages = 0;
  for (uint64_t* field :
       {&row.shape.number, &kind, &row.shape.first, &row.shape.limit, &row.shape.file_bytes,
        &row.shape.record_bytes, &row.use.live_bytes, &row.use.held_bytes, &pages}) {
    *field = in.Varint();
  }
  for (uint64_t fence = 0; pages > 0 && in.ok(); --pages) {
    row.shape.fences.push_back(fence += in.Varint());
  }
  row.use.live = TakeIdSet(in);
  row.use.held = TakeIdSet(in);
  if (format_2) {
    row.use.unreadable = TakeIdSet(in);
    row.shape.epoch = in.Varint();
  }
  if (!in.done() || kind > static_cast<uint64_t>(TableKind::kSlow)) {
    return Malformed("a table's catalog row");
  }
  row.shape.kind = static_cast<TableKind>(kind);
  return row;
}

std::string TablePath(const TableShape& shape) {
  if (shape.kind != TableKind::kSlow) {
    return fmt::format("{}/{:08x}.sst", kFastTableDirectory, shape.number);
  }
  const std::string epoch = shape.epoch == 0 ? "" : fmt::format("-{:x}", shape.epoch);
  return fmt::format("{}/{:012x}-{:012x}-{:08x}{}.sst", kSlowTableDirectory, shape.first,
                     shape.limit, shape.number, epoch);
}

std::optional<TableShape> ParseSlowTableName(std::string_view name) {
  std::string_view rest = name;
  TableShape shape{.kind = TableKind::kSlow};
  for (uint64_t* field : {&shape.first, &shape.limit, &shape.number, &shape.epoch})
    *field = TakeNumber(rest, 16);
  if (TablePath(shape) != fmt::format("{}/{}", kSlowTableDirectory, name)) return std::nullopt;
  return shape;
}

std::optional<TableShape> ParseFastTableName(std::string_view name) {
  std::string_view rest = name;
  const TableShape shape{.number = TakeNumber(rest, 16)};
  if (TablePath(shape) != PathIn(kFastTableDirectory, name)) return std::nullopt;
  return shape;
}

std::string EncodeCatalogState(const CatalogState& state) {
  std::string out;
  for (const uint64_t field : {state.next_object, state.next_table, state.watermark,
                               state.protected_below, state.adopted_below, state.slow_intent,
                               state.safepoint, state.sorted_below, state.safepoint_time_ns}) {
    PutVarint(out, field);
  }
  return out;
}

Result<CatalogState> DecodeCatalogState(std::string_view bytes) {
  Decoder in(bytes);
  CatalogState state{in.Varint(), in.Varint(), in.Varint(), in.Varint(),
                     in.Varint(), in.Varint(), in.Varint()};
  const bool format_1 = in.done();
  state.sorted_below = format_1 ? state.watermark : in.Varint();
  state.safepoint_time_ns = format_1 ? 0 : in.Varint();
  if (!in.done()) return Malformed("the catalog's state");
  return state;
}

std::string IndexPageKey(uint64_t table, uint64_t page) {
  std::string key = NumberedKey("i", table);
  PutBigEndian(key, page, 4);
  return key;
}

std::string NumberedKey(std::string_view prefix, uint64_t number) {
  std::string key(prefix);
  PutBigEndian(key, number);
  return key;
}

Result<uint64_t> KeyNumber(std::string_view prefix, std::string_view key) {
  Decoder in(key);
  const bool prefixed = in.Bytes(prefix.size()) == prefix;
  const uint64_t number = in.BigEndian();
  if (!prefixed || !in.done()) return Malformed("a key");
  return number;
}

std::string PrefixLimit(std::string_view prefix) {
  std::string limit(prefix);
  ++limit.back();
  return limit;
}

std::string EncodeManifest(const Manifest& manifest) {
  const bool format_2 = manifest.format > 1;
  std::string out(format_2 ? kManifestMagic : kFormat1ManifestMagic);
  PutString(out, manifest.store_id);
  PutVarint(out, manifest.epoch);
  PutVarint(out, manifest.number);
  PutSigned(out, manifest.time_ns);
  PutVarint(out, manifest.watermark);
  PutVarint(out, manifest.fast_size_bytes);
  if (format_2) PutVarint(out, manifest.database_id);
  for (const Manifest::File& file : manifest.files) {
    PutString(out, file.name);
    for (const uint64_t field :
         {file.level, file.size_bytes, file.smallest_sequence, file.largest_sequence}) {
      PutVarint(out, field);
    }
    if (format_2) PutBigEndian(out, file.checksum);
  }
  PutBigEndian(out, Checksum(out));
  return out;
}

Result<Manifest> DecodeManifest(std::string_view bytes) {
  const std::string_view body = bytes.substr(0, Excess(bytes.size(), sizeof(uint64_t)));
  Decoder in(body);
  const bool format_2 = body.starts_with(kManifestMagic);
  const std::string_view magic = format_2 ? kManifestMagic : kFormat1ManifestMagic;
  if (in.Bytes(magic.size()) != magic ||
      Decoder(bytes.substr(body.size())).BigEndian() != Checksum(body)) {
    in.Fail();
  }
  Manifest manifest{
      std::string(in.String()), in.Varint(), in.Varint(), in.Signed(), in.Varint(), in.Varint()};
  manifest.format = format_2 ? 2 : 1;
  if (format_2) manifest.database_id = in.Varint();
  while (!in.empty()) {
    manifest.files.push_back(
        {std::string(in.String()), in.Varint(), in.Varint(), in.Varint(), in.Varint()});
    if (format_2) manifest.files.back().checksum = in.BigEndian();
    if (manifest.files.back().name.find('/') != std::string::npos) in.Fail();
  }
  if (!in.ok()) return Malformed("the safepoint's manifest");
  return manifest;
}

std::string SafepointFileName(uint64_t epoch, uint64_t database_id, uint64_t file_number) {
  return fmt::format("{}-{:08x}-{:06}.sst", epoch, database_id, file_number);
}

bool IsSafepointFileName(std::string_view name) {
  const size_t end = std::min(name.find_first_not_of("0123456789abcdef-"), name.size());
  return name.substr(0, end).find('-') != std::string_view::npos &&
         (name.substr(end) == ".sst" || name.substr(end) == ".sst.tmp");
}

uint64_t FileNumber(std::string_view name) {
  name.remove_prefix(name.find_last_of("/-") + 1);
  return TakeNumber(name, 10);
}

std::string EncodeSyncedFiles(const SyncedFiles& synced) {
  std::string body;
  PutVarint(body, synced.serial);
  for (const auto& [name, file] : synced.files) {
    PutString(body, name);
    PutVarint(body, file.size_bytes);
    PutBigEndian(body, file.checksum);
  }
  std::string out;
  PutString(out, body);
  PutBigEndian(out, Checksum(body));
  return out;
}

Result<SyncedFiles> DecodeSyncedFiles(std::string_view slot) {
  Decoder framed(slot);
  const std::string_view body = framed.String();
  Decoder in(body);
  if (framed.BigEndian() != Checksum(body) || !framed.ok()) in.Fail();
  SyncedFiles synced{in.Varint()};
  while (!in.empty()) {
    const std::string name(in.String());
    synced.files[name] = {in.Varint(), in.BigEndian()};
  }
  if (!in.ok()) return Malformed("the note of what was synced");
  return synced;
}

}  // namespace hotrapfs::tiering
