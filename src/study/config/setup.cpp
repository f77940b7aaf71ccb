#include "src/study/config/setup.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "kernels/sim/run_ahead.hpp"
#include "src/control/labels.hpp"
#include "src/control/setup/tuning.hpp"
#include "src/data/formats/format.hpp"
#include "src/identify/pairing.hpp"
#include "src/options/table.hpp"
#include "src/sim/law_loops.hpp"
#include "src/study/config/let.hpp"
#include "src/study/config/read_options.hpp"

namespace deepcgs::detail {
namespace {

/// Returns a table as text, without the keys in `left_out`. Any new key thus separates batches,
/// until it is listed as one that each loop may set for itself.
std::string table_but(const Value& document, const char* name, const Names& left_out) {
  Value table = *document.find(name);
  for (const std::string& key : left_out) table.erase(key);
  return to_inline_toml(table);
}

/// Structured bindings name every member, so a new one cannot be forgotten here.
std::string experiment_key(const DataPlan::Labelled& planned) {
  const auto& [experiment, signals, region, trend] = planned;
  const auto& [samples, hold, sample_time, state, own_signals, low, high, random] = experiment;
  return fmt::format("{} {} {} {}{}{}{}{} {} {} {} {}|", samples, hold, sample_time, state,
                     own_signals, low, high, signals, random.seed, random.draw, region.value_or(-1),
                     trend ? static_cast<int>(*trend) : -1);
}

void name_keys(const Value& document, Setup& setup) {
  const auto part = [&](const char* table, const Names& keys) {
    std::string text;
    for (const std::string& key : keys) {
      const Value* value = document.find(table)->find(key);
      text += (value != nullptr ? to_inline_toml(*value) : "") + "|";
    }
    return text;
  };
  const Dimensions d = setup.dimensions();
  const Options options = controller_options(setup.options);
  setup.bank_key = fmt::format(
      "{}{}{}{}{}{}", table_but(document, "plant", {}), table_but(document, "data", {}),
      key_of(options, Scope::bank),
      table_but(document, "schedule", keys_of(switching_options(setup.schedule))),
      setup.monte_carlo.redraws_data() ? part("monte_carlo", {"data_noise", "seed"}) : "",
      setup.scenario.signal_names);
  const std::string saved = part("controller", {"file", "signal_names"});
  setup.bank_key += saved;
  for (const DataPlan::Labelled& planned : setup.data.experiments)
    setup.bank_key += experiment_key(planned);
  const std::string rows = key_of(options, Scope::program) + RequiredRows(d, setup.tuning).key();
  const std::string tables =
      table_but(document, "scenario", {"operating_point", "initial_state", "initial_input"}) +
      key_of(options, Scope::batch) + (setup.metrics ? table_but(document, "metrics", {}) : "");
  setup.program_key = setup.bank_key + rows;
  setup.batch_key = setup.program_key + tables;
  setup.shape_key = fmt::format(
      "{}{}{}{}{}{}{}{}{}", saved,
      part("plant", {"model", "file", "sample_time", "schedule_on", "states", "inputs", "outputs",
                     "order", "equations"}),
      setup.plant.parameter_names,
      part("data", {"samples"}) +
          (document.find("plant")->find("models") != nullptr ? part("plant", {"points"}) : ""),
      key_of(options, Scope::bank), part("schedule", {"signals", "regions", "trend_output"}),
      setup.scenario.signal_names, rows, tables);
  if (setup.law) {
    setup.batch_key += table_but(document, "controller", {});
    setup.shape_key = setup.batch_key;
  }
  // Fast loops gain from a batch by sharing the splitting path's metrics, which depend on the
  // tuning.
  if (setup.options.solver.accuracy == Accuracy::fast)
    setup.batch_key += fmt::format("{}", setup.tuning);
}

double& drawn_value(const Draw& draw, LoopStart& start) {
  switch (draw.stream) {
    case Stream::parameter:
      return start.parameters[draw.channel];
    case Stream::initial_state:
      return start.state[draw.channel];
    case Stream::disturbance_scale:
      return start.disturbance_scale[draw.channel];
    case Stream::sensor:
      return instrument_setting(start.sensors, draw.channel);
    case Stream::actuator:
      return instrument_setting(start.actuators, draw.channel);
    default:
      return start.disturbance_offset[draw.channel];
  }
}

}  // namespace

Section top_level(Value& document) {
  return {{&document, ""},
          {"format_version", "plant", "data", "controller", "schedule", "scenario", "sweep",
           "monte_carlo", "sensors", "actuators", "metrics", "requirements", "let", "ranking",
           "tune", "verify", "checksums"}};
}

Field for_region(const Field& field, int region, int regions) {
  if (field.value->find("by_region") == nullptr) return field;
  const Field list = Section(field, {"by_region"}).need("by_region", "");
  if (!list.value->is(Value::Kind::list) || std::ssize(list.value->items) != regions) {
    list.fail(fmt::format("must be a list with one entry for each of the {} regions", regions));
  }
  return list.item(region);
}

Setup read_setup(Value& document, const std::filesystem::path& folder,
                 const StudyLibrary& library) {
  const Section top = top_level(document);
  const std::shared_ptr<Lets> lets = bind_lets(document);
  Setup setup;
  read_plant(top.table("plant"), folder, library.plants(), document, setup);
  read_scenario(top.table("scenario"), folder, setup);
  if (document.find_dotted("controller.file") != nullptr) {
    read_saved_controller(top, folder, library, setup);
  } else {
    read_schedule(top.table("schedule"), setup);
    read_controller(top.table("controller"), library, setup);
    read_data(top.table("data"), folder, setup);
  }
  read_instruments(top, setup);
  read_monte_carlo(top.table("monte_carlo"), folder, library, setup);
  read_metrics(top.find("metrics"), setup);
  // The method is applied last, since the experiments are planned on the regions even if the method
  // then pools their data.
  apply_method(setup.dimensions().inputs, setup.dimensions().outputs, setup.options,
               setup.schedule);
  setup.tuning =
      flatten(region_tunings(setup.options, setup.schedule), setup.schedule, setup.dimensions());
  name_keys(document, setup);
  if (lets) setup.used_lets = lets->used;
  return setup;
}

std::vector<int> ScenarioPlan::tracked() const {
  std::vector<int> flags(references.size());
  std::ranges::transform(references, flags.begin(), [](const auto& own) { return own ? 1 : 0; });
  return flags;
}

Dimensions Setup::dimensions() const {
  return dimensions_of(static_cast<int>(plant.input_names.size()),
                       static_cast<int>(plant.output_names.size()), options, schedule);
}

int Setup::cpu_group() const {
  // Each call of a control law may have a fixed overhead, as a call into Python has.
  constexpr int kLawLoopsInStep = 256;
  if (monte_carlo.redraws_data()) return 1;
  return std::max(law                    ? kLawLoopsInStep
                  : shares_projections() ? kFastLoopsInStep
                                         : 1,
                  plant.study_batch);
}

std::unique_ptr<ClosedLoops> Setup::law_loops(Backend& backend,
                                              std::shared_ptr<const ScenarioTables> tables,
                                              Random seed, int capacity, Names& warnings) const {
  const Dimensions d = dimensions();
  const TuningLayout at(d);
  const auto by_region = [&](int offset) {
    Eigen::MatrixXd bounds(d.inputs, d.regions);
    for (int region = 0; region < d.regions; ++region) {
      bounds.col(region) =
          Eigen::VectorXd::Map(LoopTuning{tuning.data(), d}.region(region) + offset, d.inputs);
    }
    return bounds;
  };
  LawSetup own{0,
               sample_time,
               d.t_ini,
               d.horizon,
               by_region(at.u_min).rowwise().minCoeff(),
               by_region(at.u_max).rowwise().maxCoeff(),
               by_region(at.du_min).rowwise().minCoeff(),
               by_region(at.du_max).rowwise().maxCoeff(),
               records(seed, warnings),
               law_parameters};
  std::vector<int> measured(d.inputs);
  for (const int c : options.measured_inputs) measured[c] = 1;
  return std::make_unique<ClosedLoops>(backend,
                                       std::make_unique<LawLoops>(law, std::move(own), d, measured),
                                       d, measured, plant, std::move(tables), capacity);
}

bool Setup::has_small_loops() const {
  const Dimensions d = dimensions();
  return (method_of(options) == Method::arx || options.norm == Norm::l2) &&
         d.horizon * d.inputs + d.outputs <= RunAhead::kMostRowsOfThread;
}

std::shared_ptr<const ScenarioTables> Setup::tables() const {
  const auto sampled = [&](const std::vector<Waveform>& waveforms, int first, int rows) {
    Eigen::MatrixXd table(rows, waveforms.size());
    for (int c = 0; c < table.cols(); ++c)
      waveforms[c].sample(first, rows, sample_time, &table(0, c));
    return table;
  };
  std::vector<Waveform> references;
  for (const std::optional<Waveform>& reference : scenario.references)
    references.push_back(reference.value_or(Waveform()));
  const int steps = scenario.steps;
  const auto made = std::make_shared<ScenarioTables>(
      Scenario{.steps = steps,
               .sample_time = sample_time,
               .reference = sampled(references, 1, steps + options.horizon),
               .disturbance = sampled(scenario.disturbances, 0,
                                      steps + (scenario.forecast ? options.horizon : 0)),
               .signals = sampled(scenario.signals, 0, steps),
               .preview = scenario.preview,
               .forecast = scenario.forecast},
      dimensions(), scenario.tracked(), scenario.signals.size());
  made->metrics = metrics;
  return made;
}

LoopStart Setup::start(const Eigen::RowVectorXd& drawn, Random seed) const {
  LoopStart start(plant, tuning);
  start.state = scenario.state;
  start.input = scenario.input;
  start.sensor_noise = monte_carlo.sensor_noise;
  start.process_noise = monte_carlo.process_noise;
  start.random = seed;
  start.sensors = scenario.sensors;
  start.actuators = scenario.actuators;
  for (int k = 0; k < drawn.size(); ++k) drawn_value(monte_carlo.draws[k], start) = drawn[k];
  return start;
}

LoopSet Setup::loop_set(std::shared_ptr<const Program> program, int cpu_workers) const {
  const auto start_of = [own = *this](int draw) { return own.start(draw); };
  return {std::move(program), options.solver, plant, tables(), start_of, cpu_workers, cpu_group()};
}

std::vector<Record> Setup::records(Random seed, std::vector<std::string>& warnings) const {
  std::vector<Record> records;
  if (data.saved) records = data.saved->records;
  for (const DataPlan::Labelled& planned : data.experiments) {
    Record& record = records.emplace_back(run_experiment(plant, planned.experiment));
    record.signals = Eigen::RowVectorXd::Map(planned.signals.data(), std::ssize(planned.signals))
                         .replicate(record.u.rows(), 1);
    record.region = planned.region;
    record.trend = planned.trend;
  }
  for (const std::filesystem::path& file : data.files) {
    const Table table = read_table(file, data.columns);
    const Log log = select_log(table, data.columns);
    const double step = seconds_between_rows(table, data.columns.time);
    if (step > 0 && std::abs(step - sample_time) > kSampleTimeFraction * sample_time) {
      warnings.push_back(
          fmt::format("{}: its rows are {:g} s apart, but plant.sample_time is {:g} s, so the "
                      "controller would learn a plant of another speed; "
                      "set plant.sample_time, or resample the log, or name the unit in its header, "
                      "as in \"time (ms)\"",
                      file.string(), step, sample_time));
    }
    if (log.input_names.size() != plant.input_names.size() ||
        log.output_names.size() != plant.output_names.size()) {
      throw InputError(
          fmt::format("data.inputs and data.outputs pick {} and {} columns of {}, but the plant "
                      "has {} inputs and {} outputs",
                      log.input_names.size(), log.output_names.size(), file.string(),
                      plant.input_names.size(), plant.output_names.size()));
    }
    warnings.insert(warnings.end(), log.warnings.begin(), log.warnings.end());
    if (const std::string doubt = pairing_doubt(log.records); !doubt.empty())
      warnings.push_back(file.string() + ": " + doubt);
    records.insert(records.end(), log.records.begin(), log.records.end());
  }
  add_output_noise(records, data.noise, {data.seed, 0}, Stream::record_noise);
  add_output_noise(records, monte_carlo.data_noise, seed, Stream::drawn_record_noise);
  return records;
}

std::vector<const Waveform*> Setup::waveforms() const {
  std::vector<const Waveform*> all;
  for (const std::optional<Waveform>& reference : scenario.references) {
    if (reference) all.push_back(&*reference);
  }
  for (const std::vector<Waveform>* group : {&scenario.disturbances, &scenario.signals}) {
    for (const Waveform& waveform : *group) all.push_back(&waveform);
  }
  return all;
}

std::vector<std::filesystem::path> Setup::files() const {
  std::vector<std::filesystem::path> files = data.files;
  files.push_back(plant_file);
  files.push_back(data.saved_file);
  if (monte_carlo.file) files.push_back(monte_carlo.file->path);
  for (const Waveform* waveform : waveforms()) files.push_back(waveform->file());
  std::erase(files, std::filesystem::path());
  return files;
}

}  // namespace deepcgs::detail
