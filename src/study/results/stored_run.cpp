#include "src/study/results/stored_run.hpp"

#include <fmt/format.h>

#include "src/study/results/csv.hpp"

namespace deepcgs::detail {

GivenRun read_given_run(const std::filesystem::path& folder, const Setup& setup, std::int64_t run) {
  const std::filesystem::path summary = folder / "summary.csv";
  CsvReader reader(summary);
  const auto cell = [&](const std::string& name) { return reader.cells()[reader.column(name)]; };
  const auto number = [&](const std::string& name, double least = -HUGE_VAL,
                          double most = HUGE_VAL) {
    const double value = csv_number(cell(name));
    if (!(value >= least && value <= most)) throw InputError(name + " is not as deepcgs writes it");
    return value;
  };
  while (reader.next()) {
    if (cell("run") != std::to_string(run)) continue;
    try {
      GivenRun given{std::string(cell("analysis")),
                     Eigen::RowVectorXd(setup.monte_carlo.draws.size()),
                     static_cast<std::int64_t>(number("draw", GivenRun::kNoNoise, UINT32_MAX)),
                     moves_in(cell("noise_moves")),
                     std::string(cell("varied")),
                     cell("varied").empty() ? NAN : number("varied_value"),
                     true};
      for (Eigen::Index k = 0; k < given.drawn.size(); ++k)
        given.drawn[k] = number("drawn." + setup.monte_carlo.draws[k].name);
      return given;
    } catch (const InputError& error) {
      throw InputError(fmt::format("{}: {}", reader.place(), error.what()));
    }
  }
  throw InputError(fmt::format("replay is {}, but {} has no such run", run, summary.string()));
}

}  // namespace deepcgs::detail
