// The pass that compares the objects' rows with what was seen.

#include "base/text.h"
#include "objstore/check/passes.h"

namespace hotrapfs::objstore {
namespace {

// Keeps an object whose file has lost it, for FillLostAndFound. Returns false if it is damaged.
Result<bool> KeepUnplaced(CheckContext& context, CheckFacts& facts, ObjectId id, ObjectRow object,
                          const IdSet& pinned) {
  ASSIGN_OR_RETURN(const auto verified, context.ReadBack(id, object));
  if (!verified || object.size_bytes == 0) return false;
  std::string name = fmt::format("object-{}", Number(id));
  if (object.owner) {
    name.insert(0, fmt::format("#{}-chunk-{}-", Number(object.owner->inode), object.owner->chunk));
    object.owner->share = ChunkShare::kNone;
  }
  context.Found(
      fmt::format("object {} ({}) belongs to no file", Number(id), FormatBytes(object.size_bytes)),
      fmt::format("saved it as '/lost+found/{}'", name), Loss::kMetadata);
  facts.unplaced.push_back({Extent::WholeOf(*verified, object.size_bytes), std::move(name)});
  object.references = object.pins = 0;
  context.Repair([&](tiering::Transaction& transaction) {
    transaction.Put(format::ObjectKey(id), format::EncodeObject(object));
    if (pinned.Contains(Number(id))) transaction.Unpin(id, object.size_bytes);
  });
  return true;
}

// After rows were lost, data that is newer than the safepoint may be all that is left of its file.
// Returns the objects that it has kept.
Result<IdSet> KeepNewWithoutRows(CheckContext& context, CheckFacts& facts, const IdSet& rowless,
                                 const IdSet& pinned) {
  tiering::Engine& engine = context.rows().engine();
  const tiering::OpenReport& opened = engine.open_report();
  IdSet kept;
  if (!opened.rows_lost || context.plan().after_recovery) return kept;
  for (const uint64_t number : rowless.Within(opened.first_unprotected, UINT64_MAX).ToVector()) {
    const tiering::LocatedObject object{ObjectId{number}, engine.Locate(ObjectId{number})};
    ObjectRow row;
    const auto describe = [&](size_t, std::optional<std::string_view> bytes) {
      if (bytes)
        row = {.digest = Sha256(*bytes), .size_bytes = static_cast<uint32_t>(bytes->size())};
      return Status();
    };
    RETURN_IF_ERROR(engine.ReadInOrder({&object, 1}, describe));
    if (row.size_bytes == 0) continue;
    ASSIGN_OR_RETURN(const bool sound, KeepUnplaced(context, facts, object.id, row, pinned));
    if (sound) kept.Add(number);
  }
  return kept;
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

// Compares the hash index with the rows of the objects that it names.
Result<RowBalance> BalanceHashIndex(CheckContext& context) {
  RowBalance balance;
  IdSet indexed;
  const auto stored = [&](std::string_view key, const format::Key&, std::string_view value) {
    const std::optional<ObjectId> id = format::DecodeHash(value);
    if (!id) return false;
    indexed.Add(Number(*id));
    balance.AddStored(Number(*id), key, value);
    return true;
  };
  RETURN_IF_ERROR(context.Scan(format::Kind::kHash, "hash index", stored));
  const auto implied = [&](std::string_view, const format::Key& key, std::string_view value) {
    const std::optional<ObjectRow> object = format::DecodeObject(value);
    if (object && indexed.Contains(key.owner)) {
      balance.AddImplied(key.owner, format::HashKey(object->digest),
                         format::EncodeHash(ObjectId{key.owner}));
    }
    return true;
  };
  RETURN_IF_ERROR(context.Scan(format::Kind::kObject, "hash index", implied));
  return balance;
}

// An object need not be in the index: it then just finds no duplicates. `dropped` are the objects
// whose faults have been reported already.
Status CheckHashIndex(CheckContext& context, const IdSet& dropped) {
  ASSIGN_OR_RETURN(const RowBalance balance, BalanceHashIndex(context));
  if (balance.HoldsForAll()) return {};
  const auto check = [&](std::string_view key, const format::Key&,
                         std::string_view value) -> Result<bool> {
    const std::optional<ObjectId> id = format::DecodeHash(value);
    if (!id || balance.Holds(Number(*id))) return true;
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

Status ReconcileObjects(CheckContext& context, CheckFacts& facts) {
  tiering::Engine& engine = context.rows().engine();
  ASSIGN_OR_RETURN(IdSet rowless, engine.Objects());
  const IdSet pinned = engine.PinnedObjects();
  IdSet dropped;
  const auto reconcile = [&](std::string_view key, const format::Key& fields,
                             std::string_view value) -> Result<bool> {
    const std::optional<ObjectRow> object = format::DecodeObject(value);
    if (!object) return true;  // the survey has reported it
    const ObjectId id{fields.owner};
    const bool present = rowless.Contains(Number(id));
    rowless.Remove(Number(id));
    const std::optional<ObjectFacts> seen = facts.objects.Find(id);
    if (seen && seen->references > 0) {
      ReconcileObject(context, *seen, *object, pinned);
      return true;
    }
    if (seen) {
      ASSIGN_OR_RETURN(const bool kept, KeepUnplaced(context, facts, id, *object, pinned));
      if (kept) return true;
    }
    const char* const state = present ? "damaged" : "missing";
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

  ASSIGN_OR_RETURN(const IdSet kept, KeepNewWithoutRows(context, facts, rowless, pinned));
  rowless -= kept;
  const bool expected = context.plan().after_recovery || engine.open_report().tables_adopted;
  rowless.ForEach([&](uint64_t id) {
    if (!expected) {
      context.Found(fmt::format("object {} is leaked: no row mentions it", id), "removed it");
    }
    RemoveObject(context, ObjectId{id}, 0, pinned);
  });
  RETURN_IF_ERROR(context.Commit());
  return CheckHashIndex(context, dropped);
}

}  // namespace hotrapfs::objstore
