#include "objstore/copy/export_queue.h"

#include <tuple>
#include <utility>

#include "base/coding.h"

namespace hotrapfs::objstore {
namespace {

// Enough that the engine's requests are long even if the files are tiny.
constexpr size_t kStepsPerBatch = 1024;

// The strings sort as the steps must come.
std::string EncodeStep(const ExportStep& step) {
  std::string out;
  for (const uint64_t field : {step.place.table, step.place.offset, Number(step.file.id)}) {
    PutBigEndian(out, field);
  }
  PutBigEndian(out, step.names_file() ? 1 : 0, 1);
  const Extent& extent = step.extent;
  for (const uint64_t field : std::initializer_list<uint64_t>{
           step.place.size, step.file.directory, step.chunk, extent.offset, extent.length,
           Number(extent.object), extent.object_offset, extent.object_size,
           static_cast<uint32_t>(extent.fingerprint)}) {
    PutVarint(out, field);
  }
  return out.append(step.file.name);
}

ExportStep DecodeStep(std::string_view bytes) {
  Decoder in(bytes);
  ExportStep step;
  step.place.table = in.BigEndian();
  step.place.offset = in.BigEndian();
  step.file.id = InodeId{in.BigEndian()};
  in.Bytes(1);
  step.place.size = in.Varint();
  step.file.directory = in.Varint();
  step.chunk = in.Varint();
  step.extent.offset = in.Varint();
  step.extent.length = in.Varint();
  step.extent.object = ObjectId{in.Varint()};
  step.extent.object_offset = in.Varint();
  step.extent.object_size = in.Varint();
  step.extent.fingerprint = static_cast<Fingerprint>(in.Varint());
  step.file.name = in.Rest();
  return step;
}

bool LiesBefore(const ExportStep& a, const ExportStep& b) {
  return std::tie(a.place.table, a.place.offset) < std::tie(b.place.table, b.place.offset);
}

bool IsObjectOf(const Extent& extent, std::string_view object) {
  return object.size() == extent.object_size &&
         (extent.fingerprint == Fingerprint::kUnknown ||
          extent.fingerprint == tiering::FingerprintOf(object));
}

}  // namespace

void ExportQueue::Push(const ExportStep& step) {
  if (status_.ok()) status_ = sort_.Add(EncodeStep(step));
}

Status ExportQueue::Add(const ExportName& name, const Inode& inode) {
  const bool first_name = !linked_.Contains(Number(inode.id));
  if (inode.link_count > 1) linked_.Add(Number(inode.id));
  ExportStep last;
  RETURN_IF_ERROR(rows_.ForEachExtent(inode, [&](uint64_t chunk, const Extent& extent) {
    ExportStep step{{inode.id}, chunk, extent};
    if (!extent.lost()) step.place = rows_.engine().Locate(extent.object);
    if (!LiesBefore(step, last)) std::swap(step, last);
    if (first_name && step.extent.length > 0) Push(step);
  }));
  last.file = name;
  Push(last);
  return status_;
}

Status ExportQueue::Drain(Visitor visit) {
  std::vector<ExportStep> batch;
  RETURN_IF_ERROR(sort_.Drain([&](std::string_view item) {
    batch.push_back(DecodeStep(item));
    return batch.size() < kStepsPerBatch ? Status() : VisitBatch(std::exchange(batch, {}), visit);
  }));
  return VisitBatch(batch, visit);
}

Status ExportQueue::VisitBatch(const std::vector<ExportStep>& steps, Visitor visit) {
  std::vector<tiering::LocatedObject> objects;
  objects.reserve(steps.size());
  for (const ExportStep& step : steps) objects.push_back({step.extent.object, step.place});
  return rows_.engine().ReadInOrder(objects, [&](size_t i, std::optional<std::string_view> object) {
    return visit(steps[i], BytesOf(steps[i].extent, object));
  });
}

Result<std::string_view> ExportQueue::BytesOf(const Extent& extent,
                                              std::optional<std::string_view> object) {
  if (extent.length == 0) return std::string_view();
  if (extent.lost()) return Status(EBADMSG, "its data is damaged or lost");
  if (object && IsObjectOf(extent, *object)) {
    return object->substr(extent.object_offset, extent.length);
  }
  // The object may be in the log, or have a sound copy on the other tier.
  buffer_.resize(extent.length);
  Status read = rows_.engine().Read(extent.object, extent.object_offset, buffer_,
                                    tiering::ReadKind::kBulk, extent.fingerprint);
  if (read.ok()) return std::string_view(buffer_);
  if (read.code() != ENOENT && read.code() != EBADMSG && read.code() != ERANGE) return read;
  return Error(EBADMSG, "its data is damaged (object {}: {})", Number(extent.object),
               read.message());
}

}  // namespace hotrapfs::objstore
