#include "tiering/open/storage.h"

#include <filesystem>

#include "base/text.h"
#include "tiering/disk/fenced_file_system.h"
#include "tiering/disk/paced_file_system.h"
#include "tiering/space/metered_file_system.h"

namespace hotrapfs::tiering {
namespace {

// How long an object waits in memory before the fast-tier thread looks at it.
constexpr std::chrono::seconds kPromotionPatience(1);

SpacePlan PlanFor(const Options& options, const Label& label) {
  std::error_code unknown_is_unbounded;
  const uint64_t slow_capacity =
      std::filesystem::space(options.slow_directory, unknown_is_unbounded).capacity;
  return SpacePlan::For(label.fast_size_bytes, slow_capacity,
                        options.techniques.write_guided_placement);
}

SpaceLedger::Hooks LedgerHooks(Storage& storage) {
  return {.wake_fast_maintenance = [&storage] { storage.fast_worker.Wake(); },
          .wake_slow_maintenance = [&storage] { storage.slow_worker.Wake(); },
          .fast_disk_free_bytes =
              [&storage] {
                const Result<uint64_t> bytes = storage.fast.FreeBytes();
                return bytes.ok() ? std::optional(*bytes) : std::nullopt;
              },
          .drop_ballast = [&storage] { return storage.ballast.Drop(); }};
}

}  // namespace

Storage::Storage(Options given_options, Label given_label, const Disk* other_disk)
    : options(std::move(given_options)),
      label(std::move(given_label)),
      ledger(PlanFor(options, label), LedgerHooks(*this), clock()),
      pacer(techniques().migration_rate_limit, clock()),
      witness(std::make_shared<SyncWitness>(options.file_system, options.fast_directory)),
      slow_connection(
          std::make_shared<SlowConnection>(options.file_system, options.slow_directory, clock())),
      fast(options.fast_directory,
           NewMeteredFileSystem(witness, options.fast_directory, fast_traffic, ledger)),
      slow(options.slow_directory,
           NewPacedFileSystem(NewFencedFileSystem(slow_connection, options.slow_directory, label),
                              slow_traffic, pacer)),
      database_disk(other_disk != nullptr ? *other_disk : fast),
      ballast(fast),
      pins(ledger, fetch_worker),
      promotions(plan().promotion_bytes, kPromotionPatience, fast_worker, clock()),
      cache(DramCache::Create(options.cache, clock())) {}

Storage::~Storage() = default;

Status Storage::Open() {
  if (!read_only()) {
    if (fast.FileSize(kBallastFile).ok()) ballast.Found();
    RETURN_IF_ERROR(witness->Start());
  }
  RETURN_IF_ERROR(OpenWith(Setup()));
  return pins.Load(*database);
}

Status Storage::Create(std::vector<Manifest::File> imported_rows) {
  DatabaseSetup setup = Setup();
  setup.create = true;
  setup.imported_rows = std::move(imported_rows);
  return OpenWith(setup);
}

Status Storage::OpenCatalogOnly() {
  DatabaseSetup setup = Setup();
  setup.catalog_only = true;
  return OpenWith(setup);
}

DatabaseSetup Storage::Setup() {
  return {.disk = database_disk,
          .ledger = ledger,
          .cache = *cache,
          .clock = clock(),
          .cached_row_kinds = options.cached_row_kinds,
          .on_objects_flushed = [this] { fast_worker.Wake(); },
          .on_background_sync = [this] { witness->Persist(); },
          .on_damage =
              [this](const Status& found) {
                if (!read_only()) damage.Set(found);
              },
          .row_neighbourhood = options.row_neighbourhood,
          .read_only = read_only()};
}

Status Storage::OpenWith(const DatabaseSetup& setup) {
  Result<std::unique_ptr<Database>> opened = Database::Open(setup);
  if (opened.code() == EBADMSG && !setup.create && !read_only()) damage.Set(opened.status());
  if (!opened.ok() && opened.code() != ENOSPC && !setup.create) {
    return Error(opened.code(), "the metadata in {} cannot be opened ({})", Quoted(fast.root()),
                 opened.status().message());
  }
  ASSIGN_OR_RETURN(database, std::move(opened));
  catalog = std::make_unique<Catalog>(*database, fast, slow, ledger, label.epoch, clock());
  return catalog->Load();
}

}  // namespace hotrapfs::tiering
