#include "tiering/salvage/table_merge.h"

#include <algorithm>
#include <utility>

#include "tiering/salvage/block.h"
#include "tiering/salvage/file_image.h"

namespace hotrapfs::tiering::salvage {

SurveyedTable SurveyTable(const SalvageFile& file) {
  FileImage image = ReadImage(*file.disk, file.name);
  SurveyedTable table{file, ScanTable(image.bytes)};
  table.scan.damaged |= !image.complete;
  table.block_count = std::exchange(table.scan.blocks, {}).size();
  return table;
}

TableMerge::TableMerge(std::vector<SurveyedTable> tables, OnNewLoss on_new_loss)
    : waiting_(std::move(tables)), on_new_loss_(std::move(on_new_loss)) {
  std::erase_if(waiting_, [](const SurveyedTable& table) { return table.block_count == 0; });
  std::sort(waiting_.begin(), waiting_.end(), [](const SurveyedTable& a, const SurveyedTable& b) {
    return a.scan.first_key > b.scan.first_key;
  });
}

std::optional<SourcedVersion> TableMerge::Next() {
  const std::string* smallest = SmallestLoadedKey();
  while (!waiting_.empty() &&
         (smallest == nullptr || waiting_.back().scan.first_key <= *smallest)) {
    Load(waiting_.back());
    waiting_.pop_back();
    smallest = SmallestLoadedKey();
  }
  if (smallest == nullptr) return std::nullopt;

  const std::string key = *smallest;
  std::optional<SourcedVersion> winner;
  for (Cursor& cursor : loaded_) {
    while (Refill(cursor) && cursor.versions.back().key == key) {
      SourcedVersion candidate{std::move(cursor.versions.back()), cursor.file};
      cursor.versions.pop_back();
      if (!winner || candidate.Beats(*winner)) winner = std::move(candidate);
    }
  }
  loaded_.remove_if([](const Cursor& cursor) { return cursor.versions.empty(); });
  return winner;
}

void TableMerge::Load(const SurveyedTable& table) {
  Cursor cursor{table.file.number, ReadImage(*table.file.disk, table.file.name).bytes};
  const TableScan scan = ScanTable(cursor.bytes);
  // A failing disk may give less, or more, at the second reading.
  const auto same = [](const KeyRange& a, const KeyRange& b) {
    return a.first == b.first && a.limit == b.limit;
  };
  if (!std::ranges::equal(scan.lost, table.scan.lost, same)) on_new_loss_(table, scan);
  cursor.blocks.assign(scan.blocks.rbegin(), scan.blocks.rend());
  // It is too late for keys before those that the survey saw.
  while (Refill(cursor) && cursor.versions.back().key < table.scan.first_key) {
    cursor.versions.pop_back();
  }
  if (!cursor.versions.empty()) loaded_.push_back(std::move(cursor));
}

bool TableMerge::Refill(Cursor& cursor) {
  if (cursor.versions.empty() && !cursor.blocks.empty()) {
    const BlockPlace block = cursor.blocks.back();
    cursor.blocks.pop_back();
    cursor.versions =
        DecodeDataBlock(std::string_view(cursor.bytes).substr(block.offset, block.size)).value();
    std::reverse(cursor.versions.begin(), cursor.versions.end());
  }
  return !cursor.versions.empty();
}

const std::string* TableMerge::SmallestLoadedKey() const {
  const std::string* smallest = nullptr;
  for (const Cursor& cursor : loaded_) {
    const std::string& key = cursor.versions.back().key;
    if (smallest == nullptr || key < *smallest) smallest = &key;
  }
  return smallest;
}

}  // namespace hotrapfs::tiering::salvage
