#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cctype>

#include "src/control/labels.hpp"
#include "src/control/setup/tuning.hpp"
#include "src/options/table.hpp"
#include "src/study/config/study_file.hpp"
#include "src/study/designed/designed.hpp"

namespace deepcgs::detail {
namespace {

constexpr int kDesignedRuns = 24;

Value list_of_names(const Names& names) {
  Value list = Value::list();
  for (const std::string& name : names) list.items.push_back(Value::of(name));
  return list;
}

Value list_of_numbers(const Eigen::VectorXd& values) {
  return Value::of(std::vector<double>(values.begin(), values.end()));
}

Value range_table(double least, double most) {
  Value range;
  range.put("min", Value::of(least));
  range.put("max", Value::of(most));
  return range;
}

Value table_of_constraint(const Constraint& own) {
  const Constraint usual;
  Value table;
  for (const ConstraintPart& part : kConstraintParts) {
    const Eigen::MatrixXd& given = (own.*part.member).matrix();
    if (given.size() != 1 || given != (usual.*part.member).matrix())
      table.put(part.name, list_of_numbers(given.reshaped()));
  }
  if (is_finite(own.penalty)) table.put("penalty", Value::of(own.penalty));
  if (own.stages.empty()) return table;
  Value& stages = table.put("stages", Value::list());
  for (const int stage : own.stages) stages.items.push_back(Value::of(stage));
  return table;
}

Value value_of_option(const Option& option, const ChannelNames& names) {
  const Overloaded convert{
      [](const Values* values) {
        const Eigen::MatrixXd& matrix = values->matrix();
        if (matrix.size() == 1) return Value::of(matrix(0));
        if (matrix.cols() == 1) return list_of_numbers(matrix);
        Value rows = Value::list();
        for (const auto& row : matrix.rowwise()) rows.items.push_back(list_of_numbers(row));
        return rows;
      },
      [&](Indices* indices) {
        Names picked;
        for (const int index : *indices)
          picked.push_back((is_of_inputs(option.channels) ? names.inputs : names.outputs)[index]);
        return list_of_names(picked);
      },
      [](Constraints* constraints) {
        Value list = Value::list();
        for (const Constraint& own : *constraints) list.items.push_back(table_of_constraint(own));
        return list;
      },
      [](const Choice& choice) { return Value::of(choice.names[choice.get(choice.value)]); },
      [](double* value) { return Value::of(*value); },
      [](int* value) { return Value::of(*value); },
      [](bool* value) { return Value::of(*value); }};
  return std::visit(convert, option.place);
}

/// Writes the options into the table, except those that have their defaults.
void put_options(const Options& options, const Options& usual, const ChannelNames& names,
                 Value& table) {
  for (std::size_t k = 0; k < options.size(); ++k) {
    if (options[k].scope != Scope::process && text_of(options[k]) != text_of(usual[k]))
      table.put(options[k].name, value_of_option(options[k], names));
  }
}

Value controller_table(const DesignedLog& designed) {
  Candidate chosen = designed.design.chosen;
  std::vector<Tuning> tunings = region_tunings(chosen.options, chosen.schedule);
  chosen.options.tuning = tunings.front();
  ControllerOptions usual;
  Value table;
  put_options(controller_options(chosen.options), controller_options(usual), designed.names, table);
  const Options first = tuning_options(tunings.front());
  for (std::size_t k = 0; k < first.size(); ++k) {
    Value each = Value::list();
    bool differ = false;
    for (Tuning& tuning : tunings) {
      const Option own = tuning_options(tuning)[k];
      each.items.push_back(value_of_option(own, designed.names));
      differ = differ || text_of(own) != text_of(first[k]);
    }
    if (differ) table.put(first[k].name, {}).put("by_region", std::move(each));
  }
  return table;
}

Value schedule_table(const DesignedLog& designed) {
  Schedule schedule = designed.design.chosen.schedule;
  Value table;
  if (schedule.regions.empty()) return table;
  table.put("signals", list_of_names({designed.names.of(schedule.signals.front())}));
  Value& regions = table.put("regions", Value::list());
  for (const Region& region : schedule.regions)
    regions.items.push_back(
        Value::of(std::vector{region.lower.matrix()(0), region.upper.matrix()(0)}));
  Schedule usual;
  put_options(switching_options(schedule), switching_options(usual), designed.names, table);
  return table;
}

Value plant_table(const FittedPlant& fitted, double sample_time) {
  Value table;
  table.put("model", Value::of("fitted"));
  table.put("sample_time", Value::of(sample_time));
  table.put("inputs", list_of_names(fitted.inputs));
  table.put("outputs", list_of_names(fitted.outputs));
  table.put("order", Value::of(fitted.order));
  table.put("mean", Value::of(fitted.mean));
  table.put("deviation", Value::of(fitted.deviation));
  if (!fitted.schedule_on.empty()) {
    table.put("schedule_on", Value::of(fitted.schedule_on));
    table.put("points", Value::of(fitted.points));
  }
  Value& models = table.put("models", Value::list());
  for (const std::vector<double>& model : fitted.models) models.items.push_back(Value::of(model));
  return table;
}

/// Returns a waveform that has one value in each phase. A value takes effect `delay` samples after
/// its phase starts.
Value course_of(const Eigen::VectorXd& by_phase, int phase, int delay, double step) {
  if ((by_phase.array() == by_phase[0]).all()) return Value::of(by_phase[0]);
  Value points = Value::list();
  for (int k = 1; k < by_phase.size(); ++k) {
    if (by_phase[k] == by_phase[k - 1]) continue;
    points.items.push_back(Value::of(std::vector{(k * phase + delay - 1) * step, by_phase[k - 1]}));
    points.items.push_back(Value::of(std::vector{(k * phase + delay) * step, by_phase[k]}));
  }
  return points;
}

Value scenario_table(const DesignedLog& designed, const FittedPlant& fitted) {
  const StandardisedLog& log = designed.design.log;
  const Trial& trial = designed.design.trial;
  const ChannelNames& names = designed.names;
  Value table;
  table.put("duration", Value::of(trial.steps() * designed.step()));
  table.put("preview", Value::of(1));
  const auto put_course = [&](const char* key, const std::string& name,
                              const Eigen::VectorXd& by_phase, int delay) {
    table.assign(key + ("." + name), course_of(by_phase, trial.phase, delay, designed.step()));
  };
  for (int c = 0; c < log.outputs; ++c) {
    // A controller that only keeps zones ignores the reference, which then serves only to compute
    // the study's errors.
    const Eigen::VectorXd targets =
        trial.targets.col(c).head(designed.design.has_zones_only() ? 1 : trial.targets.rows());
    if (log.tracked[c] != 0) put_course("reference", names.outputs[c], targets, 1);
  }
  for (int c = 0; c < log.inputs; ++c)
    put_course("disturbance", names.inputs[c], trial.loads.col(c), 0);
  if (const Signal signal = designed.design.ensemble.structure.partition.signal; signal.external)
    put_course("signals", names.of(signal), trial.signals.col(signal.index), 0);
  const Eigen::VectorXd& rest = trial.rests[trial.rests.size() / 2];
  table.put("initial_input",
            list_of_numbers(
                (log.scales.mean + log.scales.deviation.cwiseProduct(rest)).head(log.inputs)));
  table.put("initial_state", Value::of(fitted.state_at({rest.data(), rest.data() + rest.size()})));
  return table;
}

}  // namespace

ChannelNames::ChannelNames(const Names& logged_inputs, const Names& logged_outputs,
                           const Names& logged_signals) {
  // The first five names are columns of a trajectory file, and the others would be read as numbers.
  Names taken = {"t", "region", "slice", "blend", "status", "inf", "infinity", "nan", "na"};
  const auto rename = [&](const Names& logged, const char* stem) {
    Names names;
    for (const std::string& original : logged) {
      std::string name = plain_name(original);
      if (name.empty() || std::isdigit(static_cast<unsigned char>(name[0])) != 0)
        name = stem + std::to_string(names.size() + 1);
      while (std::ranges::count(taken, name) > 0) name += std::string("_") + stem;
      names.push_back(taken.emplace_back(name));
    }
    return names;
  };
  inputs = rename(logged_inputs, "u");
  outputs = rename(logged_outputs, "y");
  signals = rename(logged_signals, "s");
}

std::string data_file_of(const DesignedLog& designed) {
  Names header = designed.names.inputs;
  for (const Names* more : {&designed.names.outputs, &designed.names.signals})
    header.insert(header.end(), more->begin(), more->end());
  std::string text = fmt::format("{}\n", fmt::join(header, ","));
  for (const Record& record : designed.design.records) {
    if (&record != designed.design.records.data())
      text += fmt::format("{}\n", fmt::join(Names(header.size(), "NaN"), ","));
    for (Eigen::Index row = 0; row < record.u.rows(); ++row) {
      for (const Eigen::MatrixXd* part : {&record.u, &record.y, &record.signals}) {
        for (Eigen::Index c = 0; c < part->cols(); ++c) text += fmt::format("{},", (*part)(row, c));
      }
      text.back() = '\n';
    }
  }
  return text;
}

Value study_of(const DesignedLog& designed) {
  const ChannelNames& names = designed.names;
  const FittedPlant fitted = designed.design.ensemble.plant(designed.design.log, names.inputs,
                                                            names.outputs, names.signals);
  Value study;
  study.put("format_version", Value::of(kFormatVersion));
  study.put("controller", controller_table(designed));
  study.put("schedule", schedule_table(designed));
  study.put("scenario", scenario_table(designed, fitted));
  study.assign("monte_carlo.runs", Value::of(kDesignedRuns));
  study.assign("monte_carlo.plant.resample",
               range_table(1, static_cast<double>(fitted.models.size())));
  study.assign("monte_carlo.plant.gain",
               range_table(1 / designed.design.trial.gain_error, designed.design.trial.gain_error));
  for (const std::string& name : names.outputs)
    study.assign("monte_carlo.process_noise.noise_" + name, Value::of(1.0));
  study.assign("data.files", list_of_names({kDesignedData}));
  study.assign("data.decimal", Value::of("."));
  // design() has already checked the log, with more than a rank test.
  study.assign("data.allow_weak_excitation", Value::of(true));
  study.put("plant", plant_table(fitted, designed.step()));
  return study;
}

}  // namespace deepcgs::detail
