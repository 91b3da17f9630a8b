#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/text.h"
#include "mount/stats/figures.h"

namespace hotrapfs::mount {
namespace {

using Json = nlohmann::ordered_json;

struct ToJson {
  Json operator()(std::monostate) const { return nullptr; }
  // JSON cannot hold a path that is not UTF-8.
  Json operator()(const std::string& text) const { return Escaped(text); }
  Json operator()(auto number) const { return number; }
};

Json ToObject(const Figures& figures) {
  Json json;
  for (const Figure& figure : figures) {
    std::string path = "/" + figure.name;
    std::replace(path.begin(), path.end(), '.', '/');
    json[Json::json_pointer(path)] = std::visit(ToJson(), figure.value);
  }
  return json;
}

}  // namespace

std::string FormatJson(const Figures& figures, bool one_line) {
  return ToObject(figures).dump(one_line ? -1 : 2) + "\n";
}

std::string FormatJsonArray(const std::vector<Figures>& objects) {
  Json array = Json::array();
  for (const Figures& figures : objects) array.push_back(ToObject(figures));
  return array.dump(2) + "\n";
}

}  // namespace hotrapfs::mount
