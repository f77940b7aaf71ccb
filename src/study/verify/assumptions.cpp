#include "src/study/verify/assumptions.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

namespace deepcgs::detail {
namespace {

std::string deviations_text(const Names& names, const std::vector<double>& deviations) {
  Names parts;
  for (std::size_t k = 0; k < names.size(); ++k) {
    if (deviations[k] > 0) parts.push_back(fmt::format("{:g} on {}", deviations[k], names[k]));
  }
  if (parts.empty()) return "There is none.";
  return fmt::format("It is white and normal, with a standard deviation of {}.",
                     fmt::join(parts, ", "));
}

std::string correlations_text(const MonteCarloPlan& laws) {
  Names pairs;
  for (Eigen::Index i = 0; i < laws.correlation.rows(); ++i) {
    for (Eigen::Index j = i + 1; j < laws.correlation.cols(); ++j) {
      if (laws.correlation(i, j) == 0) continue;
      pairs.push_back(fmt::format("{:g} between {} and {}", laws.correlation(i, j),
                                  laws.draws[i].name, laws.draws[j].name));
    }
  }
  if (pairs.empty()) return "The values that have a law are independent.";
  return fmt::format(
      "The normal copula has a correlation of {}. The first-order index of a correlated value "
      "includes what the others do as they follow it, and its total index counts only what they do "
      "not determine, so it can be the smaller. The search for the worst case ignores "
      "correlations.",
      fmt::join(pairs, "; "));
}

}  // namespace

Verdict assumptions_of(const VerifiedLoops& loops) {
  const Setup& setup = loops.setup();
  const MonteCarloPlan& laws = loops.laws();
  Verdict all = {
      {"Scenario",
       fmt::format("Each loop takes {} steps of {:g} s. The metrics see the true signals "
                   "at the end of each step, and nothing between steps.",
                   setup.scenario.steps, setup.sample_time)},
      {"Controller",
       fmt::format("Its method is {}, and its steps are {}. Its data do not change with "
                   "the drawn values.",
                   setup.method,
                   setup.options.solver.accuracy == Accuracy::fast ? "fast, and so approximate"
                                                                   : "exact")}};
  for (const Draw& draw : laws.draws) {
    all[draw.name] = fmt::format(
        "It is {}. The nominal value is {:g}.",
        draw.column ? "a column of the file of draws" : draw.law.describe(), draw.nominal);
  }
  if (laws.file) {
    all["File of draws"] = fmt::format(
        "The {} rows of {} are taken to be independent draws. Its columns count as one factor of "
        "the sensitivities, which is called draws.",
        laws.file->values.rows(), laws.file->path.filename().string());
  }
  if (loops.lawful_draws().size() > 1) all["Correlations"] = correlations_text(laws);
  all["Sensor noise"] = deviations_text(setup.plant.output_names, laws.sensor_noise);
  all["Process noise"] = deviations_text(setup.plant.state_names, laws.process_noise);
  if (laws.redraws_data())
    all["Noise on the data"] = deviations_text(setup.plant.output_names, laws.data_noise);
  all["Early ends"] = fmt::format(
      "A loop that diverges, whose solver fails, or whose draw is impossible fails every "
      "requirement. {} loops ended so, apart from those for the margins.",
      loops.ended_early());
  all["Seed"] = fmt::format("All the draws follow from monte_carlo.seed = {}.", laws.seed);
  return all;
}

}  // namespace deepcgs::detail
