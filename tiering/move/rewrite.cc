#include "tiering/move/rewrite.h"

#include "tiering/move/record_merge.h"

namespace hotrapfs::tiering {

std::vector<Occupancy> OccupancyOf(const std::vector<TableRef>& tables) {
  std::vector<Occupancy> occupancy;
  occupancy.reserve(tables.size());
  for (const TableRef& table : tables) {
    const TableUse& use = table->use;
    const uint64_t records = use.live.size() + use.held.size();
    occupancy.push_back(
        {table->shape().record_bytes, records == 0 ? 0 : use.live_bytes + use.held_bytes, records});
  }
  return occupancy;
}

std::vector<TableRef> Select(const std::vector<TableRef>& tables,
                             const std::vector<size_t>& positions) {
  std::vector<TableRef> selected;
  selected.reserve(positions.size());
  for (const size_t position : positions) selected.push_back(tables[position]);
  return selected;
}

Status Rewrite(Tree& tree, const std::vector<TableRef>& tables) {
  TableShape shape{.kind = tables.front()->shape().kind,
                   .first = tables.front()->shape().first,
                   .limit = tables.back()->shape().limit};
  std::vector<Source> sources;
  for (const TableRef& table : tables) {
    Source source{table, table->use.live | table->use.held};
    if (!source.ids.empty()) sources.push_back(std::move(source));
  }
  if (shape.kind != TableKind::kSlow) {
    shape.number = tree.catalog->NewNumber();
  } else if (!sources.empty()) {
    ASSIGN_OR_RETURN(shape.number, tree.catalog->NewSlowNumber());
  }
  ASSIGN_OR_RETURN(NewTable written, WriteTable(tree, shape, sources));
  return tree.catalog->Apply([&](Catalog::Edit& edit) {
    IdSet live;
    IdSet held;
    for (const TableRef& table : tables) {
      const TableRef current = edit.Current(table->shape());
      if (!current) continue;
      live |= current->use.live;
      held |= current->use.held;
      edit.Drop(*current);
    }
    edit.Add(std::move(written), live, held);
  });
}

}  // namespace hotrapfs::tiering
