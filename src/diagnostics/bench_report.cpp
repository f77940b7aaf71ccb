// The tables and charts of a benchmark's record.

#include <fmt/format.h>

#include <cmath>
#include <map>

#include "src/diagnostics/bench.hpp"
#include "src/study/report/chart.hpp"

namespace deepcgs::detail {
namespace {

using Cells = std::vector<std::string>;

double number(const BenchJson& row, const std::string& key) {
  return row.contains(key) && row[key].is_number() ? row[key].get<double>() : NAN;
}

std::string rate_text(double rate) {
  return std::isnan(rate) ? "-" : fmt::format("{:.{}f}", rate, rate < 100 ? 1 : 0);
}

std::string percent(double fraction) {
  return std::isnan(fraction) ? "-" : fmt::format("{:.0f}%", 100 * fraction);
}

bool is_of_gpu(const BenchJson& record) { return record["backend"] == "cuda"; }

/// A rate with its spread, and for a GPU the whole CPU's rate and the ratio to it.
void add_rate_cells(const BenchJson& record, const BenchJson& row, const std::string& key,
                    const std::string& spread, Cells& cells) {
  cells.insert(cells.end(), {rate_text(number(row, key)), percent(number(row, spread))});
  if (!is_of_gpu(record)) return;
  const double cpu = number(row, "cpu_" + key);
  cells.insert(cells.end(), {rate_text(cpu), fmt::format("{:.2f}", number(row, key) / cpu)});
}

void add_rate_header(const BenchJson& record, const char* name, Cells& header) {
  header.insert(header.end(), {name, "spread"});
  if (is_of_gpu(record)) header.insert(header.end(), {"whole CPU", "GPU/CPU"});
}

std::string verdict(const BenchJson& row) {
  if (row.contains("fault")) return "FAILED: " + row["fault"].get<std::string>();
  return row.contains("note") ? "ok, but " + row["note"].get<std::string>() : "ok";
}

BenchTable ceilings_table(const BenchJson& record) {
  BenchTable table{"Ceilings",
                   "These are the peak rates that each processor reached on simple workloads in "
                   "this run. Every figure is the median of "
                   "the repeats, and its spread is their range over that median.",
                   {"ceiling", "unit"},
                   {}};
  add_rate_header(record, "rate", table.header);
  for (const auto& [name, row] : record["ceilings"].items())
    add_rate_cells(record, row, "rate", "spread",
                   table.rows.emplace_back(Cells{name, row["unit"].get<std::string>()}));
  return table;
}

BenchTable results_table(const BenchJson& record) {
  BenchTable table{
      "Cold solves and warm steps of the ship",
      std::string(
          "The six phases are in ms for each cold solve. GFLOP/s is the rate of assembly and "
          "factorisation, and is also given as a share of the DGEMM ceiling.") +
          (is_of_gpu(record)
               ? ""
               : " Both are for one thread, and count the flops of a direct assembly. The CPU's "
                 "fast transforms need fewer, so the share can exceed 100%."),
      {"n_g", "form", "batch"},
      {}};
  add_rate_header(record, "solves/s", table.header);
  add_rate_header(record, "steps/s", table.header);
  table.header.insert(table.header.end(),
                      {"iters", "assembly", "factor", "solves", "products", "vectors", "sweeps",
                       "GFLOP/s", "of DGEMM", "MB", "answers"});
  for (const BenchJson& row : record["results"]) {
    Cells& cells = table.rows.emplace_back(
        Cells{row["n_g"].dump(), row["kkt_form"].get<std::string>(), row["batch"].dump()});
    add_rate_cells(record, row, "solves_per_second", "solve_spread", cells);
    add_rate_cells(record, row, "steps_per_second", "spread", cells);
    cells.push_back(fmt::format("{:.1f}", number(row, "iterations")));
    for (const BenchJson& seconds : row["phase_seconds"])
      cells.push_back(fmt::format("{:.3f}", 1e3 * seconds.get<double>()));
    cells.insert(cells.end(),
                 {rate_text(number(row, "gflops")), percent(number(row, "dgemm_share")),
                  fmt::format("{:.2f}", 1e-6 * number(row, "bytes_per_instance")), verdict(row)});
  }
  return table;
}

BenchTable loops_table(const BenchJson& record) {
  const bool study = !record["loops"].empty() && record["loops"][0].contains("study");
  BenchTable table{study ? "The study" : "Closed loops",
                   study ? "The time includes recording the data, building the controllers and "
                           "writing the results."
                         : "The loops are noisy ships that switch regions at different times.",
                   study ? Cells{"study", "runs", "steps"} : Cells{"loop", "n_g", "batch"},
                   {}};
  add_rate_header(record, "steps/s", table.header);
  if (!study) table.header.emplace_back("one core");
  table.header.emplace_back("answers");
  for (const BenchJson& row : record["loops"]) {
    Cells& cells = table.rows.emplace_back(
        study ? Cells{row["study"].get<std::string>(), row["batch"].dump(),
                      fmt::format("{:.0f}", number(row, "steps"))}
              : Cells{row["loop"].get<std::string>(), row["n_g"].dump(), row["batch"].dump()});
    add_rate_cells(record, row, "steps_per_second", "spread", cells);
    if (!study) cells.push_back(rate_text(number(row, "cpu_core_steps_per_second")));
    cells.push_back(verdict(row));
  }
  return table;
}

BenchTable qps_table(const BenchJson& record) {
  BenchTable table{"Small QPs",
                   "Each QP has n variables, and either its own matrices, shared matrices or only "
                   "bounds. The kind that is solved again reuses its solver.",
                   {"kind", "n", "batch"},
                   {}};
  add_rate_header(record, "solves/s", table.header);
  table.header.emplace_back("answers");
  for (const BenchJson& row : record["qps"]) {
    Cells& cells = table.rows.emplace_back(
        Cells{row["qps"].get<std::string>(), row["n"].dump(), row["batch"].dump()});
    add_rate_cells(record, row, "solves_per_second", "solve_spread", cells);
    cells.push_back(verdict(row));
  }
  return table;
}

BenchTable comparison_table(const BenchJson& record) {
  BenchTable table{
      "Against the earlier result",
      "A ratio above 1 means that this run is faster. The verdict says whether the rates differ by "
      "more than the noise. The noise is the sum of the two spreads, and at least 2%.",
      {"earlier", "now", "ratio", "noise", "verdict", "case"},
      {}};
  for (const BenchJson& row : record["comparison"]) {
    const BenchJson& exceeds = row["exceeds_noise"];
    table.rows.push_back({rate_text(number(row, "earlier")), rate_text(number(row, "now")),
                          fmt::format("{:.3f}", number(row, "ratio")),
                          percent(number(row, "noise")),
                          exceeds.is_null()          ? "noise unknown"
                          : !exceeds.get<bool>()     ? "within noise"
                          : number(row, "ratio") > 1 ? "FASTER"
                                                     : "SLOWER",
                          row["case"].get<std::string>()});
  }
  return table;
}

/// One line for each set of rows that differ only in `axis`. Both scales are logarithmic.
std::string rate_chart(const BenchJson& record, const char* table, const std::string& key,
                       const std::string& title, const std::string& axis) {
  std::map<std::string, std::map<double, const BenchJson*>> groups;
  for (const BenchJson& row : record[table]) {
    if (row.contains("fault")) continue;
    std::string name =
        row.value("study", row.contains("loop") ? row["loop"].get<std::string>()
                                                : row.value("kkt_form", "") + " form");
    if (const char* other = axis == "batch" ? "n_g" : "batch"; row.contains(other))
      name += fmt::format(", {} {}", other, row[other].dump());
    groups[name][number(row, axis)] = &row;
  }
  if (groups.empty()) return "";
  Chart chart{.title = title,
              .x_label = axis == "batch" ? "batch size" : "n_g",
              .height = 260,
              .decades = true,
              .logarithmic = true};
  std::string legend;
  for (const auto& [name, rows] : groups) {
    const char* colour = series_colour(chart.dots.size());
    Series own;
    Series cpu;
    for (const auto& [place, row] : rows) {
      own.x.push_back(std::log10(place));
      own.y.push_back(number(*row, key));
      chart.x_ticks.insert(own.x.back());
      cpu.y.push_back(number(*row, "cpu_" + key));
    }
    cpu.x = own.x;
    chart.lines.push_back({own, colour});
    chart.dots.push_back({own, colour});
    if (is_of_gpu(record)) chart.lines.push_back({cpu, colour, true});
    legend += fmt::format(R"(<span class="key" style="border-color:{}">{}</span>)", colour,
                          escaped(name));
  }
  return captioned(chart.svg(), legend + " The tables give the spread of each point." +
                                    (is_of_gpu(record) ? " Dashed lines are the whole CPU." : ""));
}

std::string table_section(const BenchJson& record, const char* key) {
  if (!record.contains(key) || record[key].empty()) return "";
  BenchTable table = bench_table(record, key);
  // A wide table scrolls, and its verdicts must stay in view.
  if (table.header.back() == "answers") {
    std::rotate(table.header.begin(), table.header.end() - 1, table.header.end());
    for (Cells& cells : table.rows) std::rotate(cells.begin(), cells.end() - 1, cells.end());
  }
  return fmt::format("<h2>{}</h2>\n<p>{}</p>\n{}", table.title, table.caption,
                     html_table(table.header, table.rows));
}

std::string circumstances(const BenchJson& record) {
  std::vector<Cells> rows;
  for (const char* key : {"hardware", "cpu", "version", "commit", "compiler", "date", "command"})
    rows.push_back({key, record[key].get<std::string>()});
  for (const auto& [name, value] : record["libraries"].items())
    rows.push_back({name, value.get<std::string>()});
  return "<h2>Hardware and software</h2>\n" + html_table({"item", "value"}, rows);
}

}  // namespace

BenchTable bench_table(const BenchJson& record, const std::string& key) {
  if (key == "ceilings") return ceilings_table(record);
  if (key == "results") return results_table(record);
  if (key == "qps") return qps_table(record);
  return key == "loops" ? loops_table(record) : comparison_table(record);
}

std::string bench_report(const BenchJson& record) {
  const char* state = !record["passed"].get<bool>()
                          ? "Some answers were wrong or unsolved, as the tables show."
                      : !record["complete"].get<bool>()
                          ? "The benchmark did not run to its end. The answers so far were right."
                          : "Every step was solved, and every check passed.";
  return html_page(
      fmt::format("<h1>deepcgs benchmark: {}</h1>\n<p>{}</p>\n",
                  escaped(record["hardware"].get<std::string>()), state) +
      table_section(record, "comparison") + table_section(record, "loops") +
      rate_chart(record, "loops", "steps_per_second",
                 "Closed-loop steps a second, against the batch size", "batch") +
      table_section(record, "results") +
      rate_chart(record, "results", "solves_per_second",
                 "Cold solves a second, against the batch size", "batch") +
      rate_chart(record, "results", "solves_per_second", "Cold solves a second, against n_g",
                 "n_g") +
      rate_chart(record, "results", "steps_per_second", "Warm steps a second, against n_g", "n_g") +
      table_section(record, "qps") + table_section(record, "ceilings") + circumstances(record));
}

}  // namespace deepcgs::detail
