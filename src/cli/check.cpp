#include <fmt/format.h>

#include <cmath>
#include <nlohmann/json.hpp>

#include "src/cli/commands.hpp"
#include "src/data/window_set.hpp"

namespace deepcgs::cli {
namespace {

constexpr double kPoorFit = 50;
constexpr double kWeakCondition = 1e3;

std::vector<double> as_list(const Eigen::VectorXd& values) {
  return {values.begin(), values.end()};
}

std::string verdict(const DataCheck& found) {
  if (!found.excitation.persistently_exciting)
    return "This log will not do: " + detail::describe_weakness(found.excitation) + ".";
  if (found.fit_percent.array().isNaN().all())
    return "The inputs are persistently exciting, but the prediction could not be tested: the log "
           "is too short, or its outputs are constant.";
  const std::string weak =
      found.excitation.condition > kWeakCondition
          ? " Some input directions are excited only weakly, so keep lambda_g above zero."
          : "";
  if ((found.fit_percent.array() < kPoorFit).any()) {
    return "The inputs are persistently exciting, but the prediction is poor. Excite the plant "
           "more strongly, try a longer t_ini or a shorter horizon, or split a nonlinear range "
           "into regions." +
           weak;
  }
  if (!found.doubts.empty())
    return "The log predicts unseen data, but there are doubts about it." + weak;
  return "The inputs are persistently exciting, and the log predicts unseen data. That alone does "
         "not make a controller track: `deepcgs design` chooses the weights, and tries them in "
         "closed loops." +
         weak;
}

void print_json(const Log& log, const DataCheck& found) {
  const Excitation& excitation = found.excitation;
  const nlohmann::ordered_json object = {
      {"format", log.format},
      {"inputs", log.input_names},
      {"outputs", log.output_names},
      {"samples", found.samples},
      {"records", log.records.size()},
      {"sample_time", log.sample_time > 0 ? log.sample_time : NAN},
      {"input_mean", as_list(found.input_mean)},
      {"output_mean", as_list(found.output_mean)},
      {"persistently_exciting", excitation.persistently_exciting},
      {"columns", excitation.columns},
      {"input_rank", excitation.input_rank},
      {"required_rank", excitation.required_rank},
      {"condition", excitation.condition},
      {"rank", found.rank},
      {"rows", found.rows},
      {"samples_needed", excitation.samples_needed},
      {"fit_percent", as_list(found.fit_percent)},
      {"validation_windows", found.validation_windows},
      {"verdict", verdict(found)},
      {"doubts", found.doubts},
      {"warnings", log.warnings}};
  fmt::print("{}\n", object.dump(2, ' ', false, nlohmann::ordered_json::error_handler_t::replace));
}

void print_text(const Log& log, const DataCheck& found) {
  const Excitation& excitation = found.excitation;
  fmt::print("Read:       {}\nSamples:    {} in {} record{}{}\n", log.format, found.samples,
             log.records.size(), log.records.size() > 1 ? "s" : "",
             log.sample_time > 0 ? fmt::format(", {:g} apart", log.sample_time) : "");
  for (int c = 0; c < found.input_mean.size(); ++c)
    fmt::print("Input:      {}, mean {:.6g}\n", log.input_names[c], found.input_mean[c]);
  for (int c = 0; c < found.output_mean.size(); ++c) {
    const double fit = found.fit_percent[c];
    fmt::print("Output:     {}, mean {:.6g}, {}\n", log.output_names[c], found.output_mean[c],
               std::isnan(fit) ? "fit not tested"
                               : fmt::format("fit {:.1f}% on {} unseen windows", fit,
                                             found.validation_windows));
  }
  fmt::print("Excitation: the inputs have rank {} of {}, with condition number {:.3g}\n",
             excitation.input_rank, excitation.required_rank, excitation.condition);
  fmt::print("Hankel:     {} rows and {} columns, of rank {}\nNeeded:     {} more samples\n",
             found.rows, excitation.columns, found.rank, excitation.samples_needed);
  for (const std::string& doubt : found.doubts) fmt::print("Doubt:      {}\n", doubt);
  fmt::print("\n{}\n", verdict(found));
}

}  // namespace

int check(const CheckArguments& arguments) {
  const Log log = read_log(arguments.file, arguments.columns);
  for (const std::string& warning : log.warnings) warn(warning);
  const DataCheck found = check_data(log.records, arguments.t_ini, arguments.horizon);
  (arguments.json ? print_json : print_text)(log, found);
  return kDone;
}

}  // namespace deepcgs::cli
