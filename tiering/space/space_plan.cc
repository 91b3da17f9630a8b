#include "tiering/space/space_plan.h"

#include <algorithm>

#include "base/units.h"

namespace hotrapfs::tiering {
namespace {

int64_t Signed(uint64_t bytes) { return static_cast<int64_t>(bytes); }

}  // namespace

SpacePlan SpacePlan::For(uint64_t fast_size_bytes, uint64_t slow_capacity_bytes,
                         bool write_guided) {
  const auto share = [&](uint64_t divisor, uint64_t least, uint64_t most) {
    return std::clamp(fast_size_bytes / divisor, least, most);
  };
  SpacePlan plan;
  plan.size_bytes = fast_size_bytes;
  plan.slack_bytes = share(256, 256 * kKiB, kGiB);
  plan.bulk_bytes = share(64, 512 * kKiB, 16 * kMiB);
  plan.scattered_bytes = share(64, 512 * kKiB, kGiB);
  plan.slow_table_bytes =
      std::max(kMiB, std::min(share(4, 0, 256 * kMiB), slow_capacity_bytes / 16));
  plan.log_bytes = share(32, kMiB, 64 * kMiB);
  plan.compaction_bytes = share(10, 0, kGiB);
  plan.headroom_bytes = plan.scattered_bytes + kMiB;
  plan.lead_bytes = std::max(plan.bulk_bytes, share(256, 0, kGiB));
  plan.cushion_bytes = share(32, kMiB, kGiB);
  plan.ballast_bytes = share(64, 512 * kKiB, 64 * kMiB);
  plan.hinted_bytes = fast_size_bytes / 32;
  plan.promotion_bytes = share(32, kMiB, 16 * kMiB);
  plan.write_guided = write_guided;
  return plan;
}

uint64_t SpacePlan::metadata_limit_bytes() const {
  return Excess(size_bytes, slack_bytes + ballast_bytes + margin_bytes() + 3 * cushion_bytes);
}

int64_t SpaceOutlook::limit() const {
  return Signed(
      std::min(plan_.size_bytes - plan_.slack_bytes, Excess(use_.fast_disk_bytes, 256 * kKiB)));
}

int64_t SpaceOutlook::demand() const {
  if (plan_.write_guided) return Signed(use_.log_bytes + use_.compaction_bytes + use_.ralt_bytes);
  return Signed(Excess(2 * plan_.log_bytes, use_.log_bytes) + plan_.log_bytes +
                std::max(plan_.compaction_bytes, use_.compaction_bytes) + use_.ralt_bytes);
}

int64_t SpaceOutlook::free_room() const {
  return limit() - Signed(use_.used_bytes() + use_.imminent_bytes);
}

int64_t SpaceOutlook::table_room() const {
  return free_room() - demand() - Signed(plan_.headroom_bytes);
}

int64_t SpaceOutlook::log_room() const { return free_room() - Signed(use_.log_bytes + kMiB); }

int64_t SpaceOutlook::row_room() const {
  const uint64_t firm =
      Excess(use_.table_bytes, use_.backed_bytes) + use_.row_bytes + use_.other_bytes;
  return limit() - Signed(firm + use_.accepted_bytes + plan_.margin_bytes());
}

int64_t SpaceOutlook::safe_data_room() const { return row_room() - Signed(plan_.cushion_bytes); }

int64_t SpaceOutlook::cold_data_room() const {
  // Accepted data is counted once, though some of it is being written already. Writers leave
  // enough cold data for the next promotions to displace.
  return table_room() + Signed(use_.imminent_bytes + Excess(use_.backed_bytes, use_.hot_bytes)) -
         Signed(use_.accepted_bytes + plan_.lead_bytes + 2 * plan_.promotion_bytes);
}

int64_t SpaceOutlook::slow_room() const {
  const uint64_t bound = use_.unbacked_bytes + use_.log_bytes + use_.accepted_bytes;
  return Signed(use_.slow_free_bytes) - Signed(bound + bound / 64) -
         Signed(use_.row_bytes * 3 / 2 + plan_.slow_table_bytes + plan_.bulk_bytes + 2 * kMiB);
}

uint64_t SpaceOutlook::DataCapacity() const {
  return Excess(std::max<int64_t>(limit(), 0),
                use_.row_bytes + use_.other_bytes + plan_.headroom_bytes + plan_.log_bytes);
}

uint64_t SpaceOutlook::pin_limit() const { return DataCapacity() / 4 * 3; }

uint64_t SpaceOutlook::hot_capacity() const {
  return Excess(DataCapacity() / 100 * 82, use_.pinned_bytes);
}

bool SpaceOutlook::ShouldStartDemotion() const {
  const bool full = Signed(use_.used_bytes()) >= limit() / 100 * 85;
  return full && use_.unbacked_bytes >= plan_.slow_table_bytes / 2 &&
         std::min(safe_data_room(), cold_data_room()) < Signed(plan_.slow_table_bytes);
}

bool SpaceOutlook::ShouldContinueDemotion() const {
  return use_.unbacked_bytes >= plan_.slow_table_bytes / 2 &&
         std::min(safe_data_room(), cold_data_room()) < limit() / 2;
}

}  // namespace hotrapfs::tiering
