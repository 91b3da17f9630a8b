// The pass that finds which objects are sound.

#include <map>

#include "objstore/check/passes.h"

namespace hotrapfs::objstore {
namespace {

// Fills `verified` with the objects whose SHA-256 it has verified.
Status ScrubEngine(CheckContext& context, FactTable<ObjectRef>& verified) {
  tiering::Engine& engine = context.rows().engine();
  const bool deep = context.plan().depth == CheckDepth::kData;
  Status failure;
  const auto verify = [&](ObjectId id, std::string_view bytes) {
    const auto object = context.rows().FindObject(id);
    if (object.code() != EBADMSG) failure.Update(object.status());
    if (object.ok() && *object && (*object)->digest == Sha256(bytes)) {
      verified.Add({id, tiering::FingerprintOf(bytes)});
    }
    context.report().verified_bytes += bytes.size();
  };
  const auto report = [&](uint64_t done, uint64_t total) {
    return context.pages().status().ok() &&
           context.progress()({deep ? "verifying" : "tables", Step::Unit::kOther, done, total});
  };
  std::vector<tiering::Fault> faults = engine.open_report().faults;
  if (context.plan().depth != CheckDepth::kRows) {
    Result<std::vector<tiering::Fault>> found = engine.Scrub(deep, verify, report);
    RETURN_IF_ERROR(context.pages().status());
    ASSIGN_OR_RETURN(faults, std::move(found));
  }
  RETURN_IF_ERROR(failure);
  for (const tiering::Fault& fault : faults) {
    context.Found(fault.description, fault.repaired ? "saved what could be saved" : "");
  }
  if (engine.open_report().rows_lost) {
    context.Found("some metadata is lost, so files may be missing, or be as they were earlier",
                  "kept the rest", Loss::kMetadata);
  }
  return verified.Sort(context.plan().workspace);
}

// One extent that uses an object, and its chunk.
struct ObjectUse {
  Extent extent;
  ObjectOwner chunk;
};

Result<std::map<ObjectId, ObjectUse>> FindUses(RowAccess& access, const IdSet& ids) {
  std::map<ObjectId, ObjectUse> uses;
  for (const format::Kind kind : {format::Kind::kInode, format::Kind::kChunk}) {
    const auto note = [&](std::string_view key, std::string_view value) {
      const format::Key place = format::DecodeKey(key).value_or(format::Key{});
      if (place.position > ChunkOf(kMaxFileBytes)) return true;
      const ChunkMap chunk = kind == format::Kind::kChunk
                                 ? format::DecodeChunk(value).value_or(ChunkMap())
                                 : format::DecodeInode({}, value).value_or(Inode()).first_chunk;
      for (const Extent& extent : chunk.extents()) {
        if (!ids.Contains(Number(extent.object))) continue;
        const ObjectOwner owner{place.inode(), place.position, chunk.ShareOf(extent.object)};
        uses.try_emplace(extent.object, ObjectUse{extent, owner});
      }
      return true;
    };
    RETURN_IF_ERROR(access.Scan(format::FirstKey(kind), format::LimitKey(kind), note));
  }
  return uses;
}

// An object that a file uses and that can be read needs only a new row. Its counts come later.
Status RebuildRows(CheckContext& context, CheckFacts& facts, const IdSet& rowless) {
  if (rowless.empty()) return {};
  ASSIGN_OR_RETURN(const auto uses, FindUses(context.rows().access(), rowless));
  Step step{"reading objects", Step::Unit::kOther, 0, uses.size()};
  for (const auto& [id, use] : uses) {
    if (!context.progress()(step)) return Status(ECANCELED);
    ++step.done;
    const uint32_t size_bytes = use.extent.object_size;
    ASSIGN_OR_RETURN(const auto bytes,
                     context.ReadObject({id, use.extent.fingerprint}, size_bytes));
    if (!bytes) continue;
    context.Found(fmt::format("object {} is in use, but has no row", Number(id)),
                  "made one from its bytes");
    const ObjectRow row{.digest = Sha256(*bytes), .size_bytes = size_bytes, .owner = use.chunk};
    context.Put(format::ObjectKey(id), format::EncodeObject(row));
    facts.objects.Add({id, size_bytes, tiering::FingerprintOf(*bytes)});
  }
  if (!uses.empty()) RETURN_IF_ERROR(facts.objects.Sort(context.plan().workspace));
  return context.Commit();
}

}  // namespace

Status SurveyObjects(CheckContext& context, CheckFacts& facts) {
  FactTable<ObjectRef> verified(context.pages());
  RETURN_IF_ERROR(ScrubEngine(context, verified));
  ASSIGN_OR_RETURN(const IdSet present, context.rows().engine().Objects());
  IdSet rowless = present;
  const auto note = [&](std::string_view, const format::Key& key, std::string_view value) {
    const ObjectId id{key.owner};
    const std::optional<ObjectRow> object = format::DecodeObject(value);
    const std::optional<ObjectRef> read = verified.Find(id);
    const bool sound =
        context.plan().depth == CheckDepth::kData ? read.has_value() : present.Contains(key.owner);
    if (object && sound) {
      facts.objects.Add({id, object->size_bytes, read ? read->fingerprint : Fingerprint::kUnknown});
    }
    if (object && object->owner) facts.NoteMention(object->owner->inode);
    if (object) rowless.Remove(key.owner);
    return object.has_value();
  };
  RETURN_IF_ERROR(context.Scan(format::Kind::kObject, "objects", note));
  return RebuildRows(context, facts, rowless);
}

}  // namespace hotrapfs::objstore
