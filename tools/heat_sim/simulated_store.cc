#include "tools/heat_sim/simulated_store.h"

#include <algorithm>
#include <utility>

#include "base/units.h"

namespace hotrapfs::sim {
namespace {

// What a small file's rows and index entries take of the fast disk, as measured through a mount.
constexpr uint64_t kRowBytesPerFile = 150;
// So that RALT's buffer never wakes its own thread, and a run gives the same result every time.
constexpr uint64_t kReadsBetweenDrains = 4096;

}  // namespace

SimulatedStore::SimulatedStore(const Shape& shape)
    : shape_(shape),
      plan_(tiering::SpacePlan::For(shape.fast_size_bytes, kTiB, /*write_guided=*/true)),
      use_{.row_bytes = shape.files * kRowBytesPerFile, .other_bytes = plan_.ballast_bytes},
      env_(rocksdb::NewMemEnv(rocksdb::Env::Default())),
      ralt_(ralt::Ralt::Open({"/ralt", env_.get(), shape.fast_size_bytes, &clock_})),
      places_(shape.files, Place::kSlow) {
  Files run;
  for (uint32_t file = shape.files; shape.starts_full && file > 0 && Outlook().spare_room() > 0;) {
    run.push_back(--file);
    if (BytesOf(run) >= plan_.bulk_bytes) AddTable(std::exchange(run, {}));
  }
  ReportSpace();
}

void SimulatedStore::Read(uint32_t file) {
  const Place place = places_[file];
  ralt_->LogAccess(file, shape_.file_bytes,
                   place == Place::kFast ? ralt::Access::kFast : ralt::Access::kSlow);
  if (++reads_ % kReadsBetweenDrains == 0) ralt_->Drain();
  if (place != Place::kSlow) return;
  ++totals_.misses;
  places_[file] = Place::kPromotionCache;
  promotion_cache_.push_back(file);
  if (BytesOf(promotion_cache_) >= plan_.promotion_bytes) Flush();
}

void SimulatedStore::Flush() {
  ralt_->Drain();
  Files hot;
  Files on_trial;
  for (const uint32_t file : std::exchange(promotion_cache_, {})) {
    places_[file] = Place::kSlow;
    const ralt::Heat heat = ralt_->HeatOf(file);
    if (heat == ralt::Heat::kHot) hot.push_back(file);
    if (heat == ralt::Heat::kOnTrial && shape_.hinted_cache) on_trial.push_back(file);
  }
  Promote(hot);
  Promote(on_trial);
  ReportSpace();
}

void SimulatedStore::Promote(Files& files) {
  // The engine merges small tables. Here they wait for company instead.
  if (BytesOf(files) < plan_.scattered_bytes / 2) {
    for (const uint32_t file : files) places_[file] = Place::kPromotionCache;
    promotion_cache_.insert(promotion_cache_.end(), files.begin(), files.end());
    return;
  }
  const size_t tables = BytesOf(files) / plan_.scattered_bytes + 1;
  for (size_t i = 0; i < tables; ++i) {
    const Files part(files.begin() + files.size() * i / tables,
                     files.begin() + files.size() * (i + 1) / tables);
    if (!MakeRoom(BytesOf(part))) return;
    totals_.promoted += part.size();
    AddTable(part);
  }
}

bool SimulatedStore::MakeRoom(uint64_t bytes) {
  const auto wanted = static_cast<int64_t>(plan_.free_ahead_bytes + bytes);
  while (Outlook().table_room() < wanted) {
    const IdSet hot = ralt_->HotKeys(0, UINT64_MAX);
    const IdSet on_trial = ralt_->KeysOnTrial();
    std::vector<tiering::Candidate> candidates;
    for (const auto& [number, files] : tables_) {
      tiering::Candidate table{.number = number, .file_bytes = BytesOf(files), .backed = true};
      for (const uint32_t file : files) {
        if (hot.Contains(file)) table.hot_bytes += shape_.file_bytes;
        if (on_trial.Contains(file)) table.trial_bytes += shape_.file_bytes;
      }
      candidates.push_back(table);
    }
    const tiering::Eviction eviction =
        ChooseEviction(candidates, wanted - Outlook().table_room(), plan_.scattered_bytes,
                       /*urgent=*/false, tiering::RoomFor::kPromotion);
    if (eviction.victims.empty()) break;

    Files retained;
    IdSet dropped;
    for (const size_t position : eviction.victims) {
      const auto victim = tables_.extract(candidates[position].number);
      use_.table_bytes -= BytesOf(victim.mapped());
      for (const uint32_t file : victim.mapped()) {
        places_[file] = Place::kSlow;
        hot.Contains(file) ? retained.push_back(file) : dropped.Add(file);
      }
    }
    ralt_->EndTrials(dropped);
    totals_.retained += retained.size();
    ralt_->NoteRetained(BytesOf(retained));
    AddTable(retained);
  }
  return Outlook().table_room() >= static_cast<int64_t>(bytes / 2);
}

void SimulatedStore::AddTable(const Files& files) {
  if (files.empty()) return;
  for (const uint32_t file : files) places_[file] = Place::kFast;
  use_.table_bytes += BytesOf(files);
  tables_[next_table_++] = files;
}

void SimulatedStore::ReportSpace() {
  use_.ralt_bytes = ralt_->DemandBytes();
  use_.other_bytes = plan_.ballast_bytes + ralt_->stats().physical_bytes;
  ralt_->SetTierSizes(Outlook().hot_capacity(), uint64_t{shape_.files} * shape_.file_bytes);
  ralt_->SetSpareBytes(Outlook().spare_room());
}

}  // namespace hotrapfs::sim
