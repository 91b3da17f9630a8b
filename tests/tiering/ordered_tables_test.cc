#include "tiering/catalog/ordered_tables.h"

#include <gtest/gtest.h>
#include <rocksdb/file_system.h>

#include <random>

#include "tests/support/expect.h"
#include "tests/support/scratch.h"
#include "tiering/open/storage.h"

namespace hotrapfs::tiering {
namespace {

TEST(OrderedTables, AgreesWithAPlainListThroughManyChanges) {
  // The tables are never read, but their files must name a disk and a database.
  const test::ScratchDirectory scratch;
  Storage storage({.fast_directory = scratch.Subdirectory("fast"),
                   .slow_directory = scratch.Subdirectory("slow"),
                   .file_system = rocksdb::FileSystem::Default()},
                  {.fast_size_bytes = 16 * kMiB});
  ASSERT_OK(storage.Create());

  constexpr uint64_t kIds = 100'000;
  std::mt19937_64 random(1);
  auto tables = std::make_shared<const OrderedTables>();
  std::map<uint64_t, TableRef> by_live_id;  // each table has one
  for (uint64_t round = 0, number = 0; round < 200; ++round) {
    OrderedTables::Changes changes;
    for (uint64_t count = round == 0 ? 600 : random() % 40; count > 0; --count) {
      const uint64_t id = random() % kIds;
      const auto next = by_live_id.lower_bound(id);
      if (next != by_live_id.end() && (next->first == id || (round > 100 && random() % 4 > 0))) {
        changes[OrderedTables::KeyOf(next->second->shape())] = nullptr;
        by_live_id.erase(next);
        continue;
      }
      const uint64_t width = random() % 50 == 0 ? kIds : 10;
      const TableShape shape{++number, TableKind::kSlow, Excess(id, random() % width),
                             id + 1 + random() % width, 7};
      Table table{std::make_shared<TableFile>(shape, storage.slow, *storage.database)};
      table.use.live.Add(id);
      changes[OrderedTables::KeyOf(shape)] = by_live_id[id] = std::make_shared<Table>(table);
    }
    tables = tables->With(changes);

    ASSERT_EQ(tables->tables().size(), by_live_id.size());
    ASSERT_EQ(tables->totals().file_bytes, 7 * by_live_id.size());
    const uint64_t id = random() % kIds;
    const auto above = by_live_id.lower_bound(id);
    ASSERT_EQ(tables->TotalsFrom(id).live_records, std::distance(above, by_live_id.end()));
    ASSERT_EQ(tables->Find(id) != nullptr, by_live_id.contains(id));
    ASSERT_EQ(tables->Covering(id, id + 100).size(),
              std::count_if(by_live_id.begin(), by_live_id.end(), [&](const auto& entry) {
                return entry.second->shape().first < id + 100 && entry.second->shape().limit > id;
              }));
    if (above == by_live_id.end()) continue;
    ASSERT_NE(tables->Find(above->first), nullptr);
    ASSERT_EQ(*tables->Find(above->first), above->second);
    ASSERT_EQ(tables->Get(above->second->shape()), above->second);
  }
}

}  // namespace

}  // namespace hotrapfs::tiering
