#include <absl/strings/str_replace.h>

#include <algorithm>

#include "base/text.h"
#include "mount/stats/figure_table.h"
#include "mount/stats/figures.h"

namespace hotrapfs::mount {
namespace {

using Kind = FigureSpec::Kind;

struct ToSampleValue {
  std::string operator()(std::monostate) const { return "NaN"; }
  std::string operator()(bool flag) const { return flag ? "1" : "0"; }
  std::string operator()(const auto& value) const { return fmt::format("{}", value); }
};

std::string Underscored(std::string name) {
  std::replace(name.begin(), name.end(), '.', '_');
  return name;
}

std::string Label(const std::string& name, const Figure::Value& value) {
  const std::string text = Escaped(std::visit(ToSampleValue(), value));
  return fmt::format("{}=\"{}\"", Underscored(name),
                     absl::StrReplaceAll(text, {{"\\", "\\\\"}, {"\"", "\\\""}}));
}

std::string Heading(std::string_view metric, Kind kind, std::string_view help) {
  return fmt::format("# HELP {0} {1}.\n# TYPE {0} {2}\n", metric, help,
                     kind == Kind::kCounter ? "counter" : "gauge");
}

}  // namespace

std::string FormatPrometheus(const Figures& figures) {
  // Every series carries it, so that the output of several mounts can be collected side by side.
  std::string mountpoint;
  for (const Figure& figure : figures) {
    if (figure.name == "mountpoint") mountpoint = Label(figure.name, figure.value);
  }

  std::string labels = mountpoint;
  std::string metrics;
  std::string requests;
  const std::span<const FigureSpec> table = FigureTable();
  for (const Figure& figure : figures) {
    const std::string value = std::visit(ToSampleValue(), figure.value);
    if (figure.name.starts_with(kRequestsPrefix)) {
      requests +=
          fmt::format("hotrapfs_fuse_requests_total{{{},{}}} {}\n", mountpoint,
                      Label("operation", figure.name.substr(kRequestsPrefix.size())), value);
    }
    const auto spec = std::find_if(table.begin(), table.end(),
                                   [&](const FigureSpec& row) { return row.name == figure.name; });
    if (spec == table.end() || figure.name == "mountpoint") continue;
    if (spec->kind == Kind::kLabel) {
      labels += "," + Label(figure.name, figure.value);
      continue;
    }
    const std::string metric =
        "hotrapfs_" + Underscored(figure.name) + (spec->kind == Kind::kCounter ? "_total" : "");
    metrics += Heading(metric, spec->kind, spec->help);
    if (std::holds_alternative<std::monostate>(figure.value)) continue;
    metrics += fmt::format("{}{{{}}} {}\n", metric, mountpoint, value);
  }
  return Heading("hotrapfs_info", Kind::kGauge, "Version, directories and cache policy") +
         fmt::format("hotrapfs_info{{{}}} 1\n", labels) + metrics +
         Heading("hotrapfs_fuse_requests_total", Kind::kCounter, "Requests from the kernel") +
         requests;
}

}  // namespace hotrapfs::mount
