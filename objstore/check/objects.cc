// The passes over objects.

#include <map>

#include "base/text.h"
#include "objstore/check/passes.h"

namespace hotrapfs::objstore {
namespace {

// Returns the objects whose SHA-256 it has verified.
Result<IdSet> ScrubEngine(CheckContext& context, bool deep) {
  IdSet verified;
  Status failure;
  const auto verify = [&](ObjectId id, std::string_view bytes) {
    const auto object = context.rows().FindObject(id);
    if (object.code() != EBADMSG) failure.Update(object.status());
    if (object.ok() && *object && (*object)->digest == Sha256(bytes)) verified.Add(Number(id));
    context.report().verified_bytes += bytes.size();
  };
  const auto report = [&](uint64_t done, uint64_t total) {
    return context.progress()({deep ? "verifying" : "tables", Step::Unit::kOther, done, total});
  };
  ASSIGN_OR_RETURN(const auto faults, context.rows().engine().Scrub(deep, verify, report));
  RETURN_IF_ERROR(failure);
  for (const tiering::Fault& fault : faults) {
    context.Found(fault.description, fault.repaired ? "mended it" : "");
  }
  return verified;
}

// The sizes that extents give to those of `ids` that they use.
Result<std::map<ObjectId, uint32_t>> FindUses(tiering::Engine& engine, const IdSet& ids) {
  std::map<ObjectId, uint32_t> sizes;
  for (const format::Kind kind : {format::Kind::kInode, format::Kind::kChunk}) {
    const auto note = [&](std::string_view, std::string_view value) {
      const ChunkMap chunk = kind == format::Kind::kChunk
                                 ? format::DecodeChunk(value).value_or(ChunkMap())
                                 : format::DecodeInode({}, value).value_or(Inode()).first_chunk;
      for (const Extent& extent : chunk.extents()) {
        if (ids.Contains(Number(extent.object))) sizes[extent.object] = extent.object_size;
      }
      return true;
    };
    RETURN_IF_ERROR(engine.Scan(format::FirstKey(kind), format::LimitKey(kind), note));
  }
  return sizes;
}

// An object that a file uses and that can be read needs only a new row. Its counts come later.
Status RebuildRows(CheckContext& context, CheckFacts& facts, const IdSet& rowless) {
  if (rowless.empty()) return {};
  tiering::Engine& engine = context.rows().engine();
  ASSIGN_OR_RETURN(const auto sizes, FindUses(engine, rowless));
  for (const auto& [id, size_bytes] : sizes) {
    std::string bytes(size_bytes, '\0');
    const Status read = engine.Read(id, 0, bytes, tiering::ReadKind::kBulk);
    if (read.code() == EBADMSG || read.code() == ERANGE || read.code() == ENOENT) continue;
    RETURN_IF_ERROR(read);
    context.Found(fmt::format("object {} is in use, but has no row", Number(id)),
                  "made one from its bytes");
    context.Put(format::ObjectKey(id), format::EncodeObject({Sha256(bytes), size_bytes}));
    facts.objects.all.push_back({id, size_bytes});
  }
  std::sort(facts.objects.all.begin(), facts.objects.all.end(),
            [](const ObjectFacts& a, const ObjectFacts& b) { return a.id < b.id; });
  return context.Commit();
}

void RemoveObject(CheckContext& context, ObjectId id, uint32_t size_bytes, const IdSet& pinned) {
  context.Repair([&](tiering::Transaction& transaction) {
    if (pinned.Contains(Number(id))) transaction.Unpin(id, size_bytes);
    transaction.Remove(id);
  });
}

void ReconcileObject(CheckContext& context, const ObjectFacts& seen, ObjectRow object,
                     const IdSet& pinned) {
  const uint64_t id = Number(seen.id);
  if (object.references != seen.references || object.pins != seen.pins) {
    context.Found(fmt::format("object {} counts {} references and {} pins, but has {} and {}", id,
                              object.references, object.pins, seen.references, seen.pins),
                  "corrected the counts");
    object.references = seen.references;
    object.pins = seen.pins;
    context.Put(format::ObjectKey(seen.id), format::EncodeObject(object));
  }
  if (pinned.Contains(id) == (seen.pins > 0)) return;
  context.Found(
      fmt::format("object {} is {}pinned, unlike its files", id, seen.pins > 0 ? "not " : ""),
      "corrected the pin");
  context.Repair([&](tiering::Transaction& transaction) {
    if (seen.pins > 0) {
      transaction.Pin(seen.id, seen.size_bytes);
    } else {
      transaction.Unpin(seen.id, seen.size_bytes);
    }
  });
}

// An object need not be in the index: it then just finds no duplicates. `dropped` are the objects
// whose faults have been reported already.
Status CheckHashIndex(CheckContext& context, const IdSet& dropped) {
  const auto check = [&](std::string_view key, const format::Key&,
                         std::string_view value) -> Result<bool> {
    const std::optional<ObjectId> id = format::DecodeHash(value);
    if (!id) return false;
    if (!dropped.Contains(Number(*id))) {
      const auto object = context.rows().FindObject(*id);
      if (object.code() != EBADMSG) RETURN_IF_ERROR(object.status());
      if (object.ok() && *object && format::HashKey((*object)->digest) == key) return true;
      context.Found(fmt::format("the hash index is wrong about object {}", Number(*id)),
                    "deleted the entry");
    }
    context.Delete(key);
    return true;
  };
  return context.Scan(format::Kind::kHash, "hash index", check);
}

}  // namespace

Status SurveyObjects(CheckContext& context, CheckFacts& facts, bool deep) {
  ASSIGN_OR_RETURN(const IdSet verified, ScrubEngine(context, deep));
  ASSIGN_OR_RETURN(const IdSet present, context.rows().engine().Objects());
  const IdSet& sound = deep ? verified : present;
  IdSet rowless = present;
  const auto note = [&](std::string_view, const format::Key& key, std::string_view value) {
    const std::optional<ObjectRow> object = format::DecodeObject(value);
    if (object && sound.Contains(key.owner)) {
      facts.objects.all.push_back({ObjectId{key.owner}, object->size_bytes});
    }
    if (object) rowless.Remove(key.owner);
    return object.has_value();
  };
  RETURN_IF_ERROR(context.Scan(format::Kind::kObject, "objects", note));
  return RebuildRows(context, facts, rowless);
}

Status ReconcileObjects(CheckContext& context, CheckFacts& facts) {
  tiering::Engine& engine = context.rows().engine();
  ASSIGN_OR_RETURN(IdSet rowless, engine.Objects());
  const IdSet pinned = engine.PinnedObjects();
  IdSet dropped;
  const auto reconcile = [&](std::string_view key, const format::Key& fields,
                             std::string_view value) {
    const std::optional<ObjectRow> object = format::DecodeObject(value);
    if (!object) return true;  // the survey has reported it
    const ObjectId id{fields.owner};
    const bool present = rowless.Contains(Number(id));
    rowless.Remove(Number(id));
    const ObjectFacts* const seen = facts.objects.Find(id);
    if (seen != nullptr && seen->references > 0) {
      ReconcileObject(context, *seen, *object, pinned);
      return true;
    }
    const char* const state = seen != nullptr ? "leaked" : present ? "damaged" : "missing";
    context.Found(
        fmt::format("object {} ({}) is {}", Number(id), FormatBytes(object->size_bytes), state),
        "removed it");
    dropped.Add(Number(id));
    context.Delete(key);
    if (present || pinned.Contains(Number(id))) {
      RemoveObject(context, id, object->size_bytes, pinned);
    }
    return true;
  };
  RETURN_IF_ERROR(context.Scan(format::Kind::kObject, "reference counts", reconcile));

  rowless.ForEach([&](uint64_t id) {
    if (facts.objects.Find(ObjectId{id}) != nullptr) return;  // the survey has reported it
    context.Found(fmt::format("object {} is leaked: no row mentions it", id), "removed it");
    RemoveObject(context, ObjectId{id}, 0, pinned);
  });
  RETURN_IF_ERROR(context.Commit());
  return CheckHashIndex(context, dropped);
}

}  // namespace hotrapfs::objstore
