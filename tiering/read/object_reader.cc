#include "tiering/read/object_reader.h"

#include <algorithm>

#include "base/killable.h"
#include "base/log.h"
#include "tiering/slow_reads.h"

namespace hotrapfs::tiering {
namespace {

// The bytes that a table needs for each record, in addition to the record itself.
constexpr uint32_t kEntryOverheadBytes = 24;

Status TooShort(ObjectId id) { return Error(ERANGE, "object {} is too short", Number(id)); }

}  // namespace

Status ObjectReader::Request::Verify(std::string_view whole) const {
  if (expected == Fingerprint::kUnknown || expected == FingerprintOf(whole)) return {};
  return Error(EBADMSG, "object {} is not the one that was stored under its id", Number(id));
}

Status ObjectReader::Request::CopyFrom(std::string_view whole) {
  object_bytes = whole.size();
  if (offset + out.size() > whole.size()) return TooShort(id);
  whole.copy(out.data(), out.size(), offset);
  return {};
}

ObjectReader::ObjectReader(const Parts& parts)
    : parts_(parts),
      prefetcher_(parts.catalog, *parts.options.clock),
      fast_ahead_(Tier::kFast, parts.catalog, nullptr, *parts.options.clock),
      slow_ahead_(Tier::kSlow, parts.catalog, &prefetcher_, *parts.options.clock) {}

Status ObjectReader::Read(ObjectId id, uint32_t offset, std::span<char> out, ReadKind kind,
                          Fingerprint expected) {
  if (out.empty()) return {};
  Request request{id, offset, out, kind, expected};
  Catalog::Location location = parts_.catalog.Find(id);
  if (kind == ReadKind::kSnapshot && !location.fast && !location.slow) {
    location.slow = parts_.catalog.FindKept(id);
  }
  if (kind != ReadKind::kFastOnly) {
    const bool announced = location.slow && prefetcher_.Expects(id);
    sweeps_.SetObjectCount(parts_.catalog.object_count());
    request.pattern = sweeps_.Note(Number(id), offset, out.size(), Now(), announced);
    request.swept_often = request.pattern.sweep && kind == ReadKind::kUser && parts_.ralt &&
                          parts_.ralt->IsSweptOften(Number(id));
    if (request.pattern.sweep) swept_reads_.Add();
  }
  RETURN_IF_ERROR(Lookup(request, location));
  LogAccess(request, location.slow != nullptr);
  return {};
}

PrefetchHandle ObjectReader::Prefetch(std::span<const ObjectId> ids) {
  if (!parts_.options.techniques.read_ahead) return nullptr;
  return prefetcher_.Start(ids,
                           [&](const StoredRecord& record) { return slow_ahead_.Covers(record); });
}

void ObjectReader::Report(Stats& stats) const {
  stats.reads = {dram_reads_.value(),       fast_reads_.value(), promotion_cache_reads_.value(),
                 read_ahead_reads_.value(), slow_reads_.value(), swept_reads_.value(),
                 hinted_reads_.value()};
  stats.movement.read_ahead_bytes =
      fast_ahead_.fetched_bytes() + slow_ahead_.fetched_bytes() + prefetcher_.fetched_bytes();
  stats.movement.slow_index_reads = slow_index_reads_.value();
}

Status ObjectReader::Lookup(Request& request, Catalog::Location& location) {
  if (!location.fast && !location.slow) {
    ASSIGN_OR_RETURN(const bool in_log, ReadFromLog(request));
    if (in_log) return {};
    location = parts_.catalog.FindSettled(request.id);
    if (!location.fast && !location.slow) return Status(ENOENT);
  }
  if (request.kind == ReadKind::kFastOnly && location.slow) return Status(EWOULDBLOCK);

  Status copied;
  const DramCache::Found found =
      parts_.cache.FindObject(request.cache_id(), [&](std::string_view object) {
        copied = request.CopyFrom(object);
        if (location.slow && request.counts_as_access()) request.object = object;
      });
  if (found.hit) {
    dram_reads_.Add();
    if (location.slow) OfferForPromotion(request, request.object);
    return copied;
  }
  request.pointer = found.pointer;
  return location.fast ? ReadFromFast(request, *location.fast)
                       : ReadFromSlow(request, *location.slow);
}

Result<bool> ObjectReader::ReadFromLog(Request& request) {
  std::string record;
  ASSIGN_OR_RETURN(
      const bool found,
      parts_.database.Get(Family::kObjects, NumberedKey("", Number(request.id)), &record));
  if (!found) return false;
  fast_reads_.Add();
  RETURN_IF_ERROR(Decode(request, record));
  return true;
}

Status ObjectReader::ReadFromFast(Request& request, const Table& table) {
  const Result<Source> served = ReadFromTable(request, table);
  if (served.code() == ERANGE) return served.status();
  if (!served.ok()) return HealFastCopy(request, served.status());
  CountRead(*served);
  if (table.shape().kind == TableKind::kHinted && *served == Source::kFastDisk) hinted_reads_.Add();
  return {};
}

Status ObjectReader::ReadFromSlow(Request& request, const Table& table) {
  const uint64_t id = Number(request.id);
  Mutex& mutex = slow_read_mutexes_[id % slow_read_mutexes_.size()];
  RETURN_IF_ERROR(LockKillably(mutex));
  mutex.AssertHeld();
  const MutexLock one_at_a_time(mutex, std::adopt_lock);
  if (const auto object = parts_.promotions.Find(id)) {
    promotion_cache_reads_.Add();
    RETURN_IF_ERROR(request.Verify(*object));
    return request.CopyFrom(*object);
  }
  const Result<Source> served = ReadFromTable(request, table);
  if (served.code() == EBADMSG) parts_.damaged_records.Add();
  RETURN_IF_ERROR(served.status().In("on the slow disk"));
  CountRead(*served);
  // The rest of a partly read object will be wanted in a moment, hot or not.
  const bool whole = request.object_bytes == request.out.size();
  // A cold object that was read ahead cost no seek, and may be part of a sweep in a loose order.
  const bool passing = *served == Source::kSlowReadAhead && request.feeds_caches() && parts_.ralt &&
                       !parts_.ralt->IsSweptOften(id) &&
                       parts_.ralt->HeatOf(id) == ralt::Heat::kCold;
  if ((request.counts_as_access() && !passing) || (!whole && *served == Source::kSlowDisk)) {
    OfferForPromotion(request, request.whole_object());
  }
  return {};
}

// Serves the slow tier's copy in place of a fast one that cannot be read, and replaces that one.
Status ObjectReader::HealFastCopy(Request& request, const Status& failure) {
  if (failure.code() == EBADMSG) parts_.damaged_records.Add();
  TableRef slow;
  {
    const auto tables = parts_.catalog.Tables();
    if (const TableRef* found = tables->FindSlow(Number(request.id))) slow = *found;
  }
  if (!slow) return failure.In("on the fast disk");
  if (request.kind == ReadKind::kFastOnly) return Status(EWOULDBLOCK);
  request.healed = true;
  RETURN_IF_ERROR(ReadFromSlow(request, *slow));
  log::Warning("on the fast disk: {}; the slow disk's copy takes its place", failure.message());
  if (read_only()) return {};
  IdSet damaged;
  damaged.Add(Number(request.id));
  const Status discarded =
      parts_.catalog.Apply([&](Catalog::Edit& edit) { edit.Discard(damaged); });
  if (discarded.ok()) parts_.repaired_records.Add();
  parts_.pins.NoteDisplaced();
  return {};
}

Result<ObjectReader::Source> ObjectReader::ReadFromTable(Request& request, const Table& table) {
  const TableFile& file = *table.file;
  const bool slow = file.tier() == Tier::kSlow;
  ASSIGN_OR_RETURN(const RecordPlace place, Locate(request, file));
  const RecordPointer& pointer = place.pointer;
  request.pointer = pointer;

  Status decoded;
  const auto decode = [&](std::string_view record) { decoded = Decode(request, record); };
  // A prefetched record may be from a table that has been mended since.
  const bool prefetched =
      slow && prefetcher_.Serve(request.id, decode) && decoded.code() != EBADMSG;
  if (prefetched ||
      (parts_.options.techniques.read_ahead && (slow || request.pattern.local) &&
       (slow ? slow_ahead_ : fast_ahead_)
           .Serve(table.file, pointer.offset, pointer.size, request.pattern, decode))) {
    RETURN_IF_ERROR(decoded);
    OfferToCache(request, pointer, file.tier());
    return slow ? Source::kSlowReadAhead : Source::kFastDisk;
  }
  // A part cannot be hashed, so the index must vouch for it.
  const bool vouched =
      request.expected == Fingerprint::kUnknown || request.expected == place.fingerprint;
  if (!slow && pointer.plain && vouched) {
    const FrameRange range = PlainFrames(pointer.size, request.offset, request.out.size());
    if (range.size <= pointer.size / 2) {
      ASSIGN_OR_RETURN(const Source source, ReadPart(request, file, pointer, range));
      OfferToCache(request, pointer, file.tier());
      return source;
    }
  }
  return ReadRecord(request, table.file, place);
}

Result<ObjectReader::Source> ObjectReader::ReadPart(Request& request, const TableFile& file,
                                                    const RecordPointer& pointer,
                                                    FrameRange range) {
  const std::span<char> out = request.out;
  request.object_bytes = PlainObjectSize(pointer.size);
  if (request.offset + out.size() > request.object_bytes) return TooShort(request.id);
  const uint64_t cache_offset = pointer.offset + 1 + request.offset;  // where no block can be
  size_t copied = 0;
  parts_.cache.FindBlock(pointer.table, cache_offset, [&](std::string_view part) {
    copied = part.copy(out.data(), out.size());
  });
  if (copied == out.size()) return Source::kDramCache;

  ASSIGN_OR_RETURN(const FileBytes frames, file.Read(pointer.offset + range.offset, range.size));
  RETURN_IF_ERROR(DecodePlainFrames(request.id, frames.view(), request.offset, out));
  if (request.feeds_caches()) {
    parts_.cache.OfferPart(pointer.table, cache_offset, {out.data(), out.size()});
  }
  return Source::kFastDisk;
}

Result<ObjectReader::Source> ObjectReader::ReadRecord(Request& request, const FileRef& file,
                                                      const RecordPlace& place) {
  const bool slow = file->tier() == Tier::kSlow;
  FileBytes bytes;
  const auto read_disk = [&](uint64_t offset, uint32_t size) -> Result<std::string_view> {
    const Instant start = Now();
    if (slow && !request.pattern.sweep) parts_.pacer.NoteForegroundRead();
    ASSIGN_OR_RETURN(bytes, slow ? slow_readers_.Run([=] { return file->Read(offset, size); })
                                 : file->Read(offset, size));
    if (slow && request.feeds_caches() && !read_only() &&
        slow_load_.NoteRead(place.pointer.table, start, Now())) {
      parts_.fetch_worker.Wake(SlowLoad::kPeriod);
    }
    return bytes.view();
  };
  const auto decode = [&](std::string_view record) -> Result<std::string_view> {
    RETURN_IF_ERROR(Decode(request, record));
    return request.whole_object();
  };
  const RecordRead read{request.cache_id(), file->tier(), place, request.feeds_caches()};
  ASSIGN_OR_RETURN(const ReadThroughOutcome outcome,
                   ReadThrough(parts_.cache, read, read_disk, decode));
  if (outcome == ReadThroughOutcome::kBlockHit) return Source::kDramCache;
  return slow ? Source::kSlowDisk : Source::kFastDisk;
}

void ObjectReader::OfferToCache(const Request& request, const RecordPointer& pointer, Tier tier) {
  if (!request.feeds_caches()) return;
  parts_.cache.AdmitObject(request.cache_id(), request.whole_object(), pointer, tier);
}

void ObjectReader::CountRead(Source source) {
  if (source == Source::kSlowReadAhead || source == Source::kSlowDisk) ++slow_reads_of_this_thread;
  switch (source) {
    case Source::kDramCache:
      return dram_reads_.Add();
    case Source::kFastDisk:
      return fast_reads_.Add();
    case Source::kSlowReadAhead:
      return read_ahead_reads_.Add();
    case Source::kSlowDisk:
      return slow_reads_.Add();
  }
}

Result<RecordPlace> ObjectReader::Locate(const Request& request, const TableFile& file) {
  if (request.pointer && request.pointer->table == file.shape().number) {
    return RecordPlace{.pointer = *request.pointer,
                       .fingerprint = request.expected};  // see CacheId
  }
  const uint64_t id = Number(request.id);
  const bool index_on_fast = file.tier() == Tier::kFast || parts_.options.techniques.index_on_fast;
  ASSIGN_OR_RETURN(const Index page, index_on_fast ? file.IndexAround(id, request.feeds_caches())
                                                   : SlowIndexPageFromTable(file, file.PageOf(id)));
  const auto entry = std::partition_point(page.begin(), page.end(),
                                          [id](const IndexEntry& other) { return other.id < id; });
  if (entry == page.end() || entry->id != id) {
    return Error(EBADMSG, "the index of {} lacks object {}", TablePath(file.shape()), id);
  }
  auto first = entry;
  while (first != page.begin() && !first->starts_block) --first;
  auto last = entry;
  while (last + 1 != page.end() && !(last + 1)->starts_block) ++last;
  return RecordPlace{{file.shape().number, entry->offset, entry->size,
                      static_cast<uint16_t>(entry->offset - first->offset), entry->plain},
                     static_cast<uint32_t>(last->offset + last->size - first->offset),
                     entry->fingerprint};
}

// What a cold read would cost without the index on the fast disk.
Result<Index> ObjectReader::SlowIndexPageFromTable(const TableFile& file, size_t page) {
  const uint64_t cache_offset = file.shape().file_bytes + page;  // where no block can be
  std::string bytes;
  if (parts_.cache.FindBlock(file.shape().number, cache_offset,
                             [&](std::string_view cached) { bytes = cached; })) {
    return DecodeIndex(bytes);
  }
  slow_index_reads_.Add();
  ASSIGN_OR_RETURN(Index index, file.IndexPageFromTable(page));
  parts_.cache.AdmitBlock(file.shape().number, cache_offset, EncodeIndex(index), Tier::kSlow);
  return index;
}

Status ObjectReader::Decode(Request& request, std::string_view record) {
  if (IsPlainRecord(record) && request.offset == 0 &&
      request.out.size() == PlainObjectSize(record.size())) {
    request.object_bytes = request.out.size();
    const FrameRange all = PlainFrames(record.size(), 0, request.object_bytes);
    RETURN_IF_ERROR(DecodePlainFrames(request.id, record.substr(all.offset), 0, request.out));
    return request.Verify(request.whole_object());
  }
  RETURN_IF_ERROR(DecodeRecord(request.id, record, request.object));
  RETURN_IF_ERROR(request.Verify(request.object));
  return request.CopyFrom(request.object);
}

void ObjectReader::OfferForPromotion(Request& request, std::string_view object) {
  if (read_only() || object.empty()) return;
  LogAccess(request, /*slow=*/true);  // first, as the insertion may start a flush that asks RALT
  parts_.promotions.Insert(Number(request.id), std::make_shared<std::string>(object));
}

uint32_t ObjectReader::EstimateFastBytes(uint32_t object_bytes) const {
  return object_bytes * stored_per_mille_.load(std::memory_order_relaxed) / 1000 +
         kEntryOverheadBytes;
}

// RALT wants the size that the object has, or would have, on the fast tier.
void ObjectReader::LogAccess(Request& request, bool slow) {
  const bool counts =
      request.healed || (request.kind == ReadKind::kUser && !request.pattern.continues);
  if (!parts_.ralt || !counts || std::exchange(request.logged, true)) return;
  const uint32_t per_mille = stored_per_mille_.load(std::memory_order_relaxed);
  uint32_t size = request.object_bytes * per_mille / 1000;
  if (request.pointer) {
    // LZ4 leaves about half as much again as Zstandard.
    size = std::min(request.object_bytes,
                    slow ? request.pointer->size * 3 / 2 : request.pointer->size);
    const uint32_t blended = (per_mille * 15 + size * 1000 / request.object_bytes) / 16;
    if (blended != per_mille) stored_per_mille_.store(blended, std::memory_order_relaxed);
  }
  ralt::Access access = slow ? ralt::Access::kSlow : ralt::Access::kFast;
  if (request.pattern.sweep) access = ralt::Access::kSwept;
  if (request.healed) access = ralt::Access::kProven;
  parts_.ralt->LogAccess(Number(request.id), size + kEntryOverheadBytes, access);
}

}  // namespace hotrapfs::tiering
