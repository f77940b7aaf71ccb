#include <fmt/format.h>

#include "src/control/controller_state.hpp"
#include "src/control/setup/tuning.hpp"
#include "src/data/pairing.hpp"
#include "src/options/table.hpp"

namespace deepcgs {

namespace {

void require_size(const Eigen::VectorXd& values, int size, const char* name) {
  if (values.size() != size)
    throw InputError(fmt::format("{} has {} values, but must have {}", name, values.size(), size));
}

void push_sample(std::vector<double>& window, const Eigen::VectorXd& sample, int t_ini) {
  if (!window.empty()) window.erase(window.begin(), window.begin() + sample.size());
  while (static_cast<Eigen::Index>(window.size()) < t_ini * sample.size()) {
    window.insert(window.end(), sample.data(), sample.data() + sample.size());
  }
}

}  // namespace

Controller::Controller(const std::vector<Record>& records, const ControllerOptions& options,
                       const Schedule& schedule)
    : state_(std::make_unique<detail::ControllerState>()) {
  detail::validate(options);
  state_->options = options;
  state_->schedule = schedule;
  detail::validate_records(records);
  detail::apply_method(static_cast<int>(records[0].u.cols()), static_cast<int>(records[0].y.cols()),
                       state_->options, state_->schedule);
  state_->bank = std::make_shared<detail::Bank>(records, state_->options, state_->schedule);
  state_->records = records;
  state_->watch = detail::MismatchWatch(*state_->bank);
  state_->warnings = state_->bank->weaknesses;
  std::ranges::copy(state_->bank->doubts, std::back_inserter(state_->warnings));
  if (std::string doubt = detail::pairing_doubt(records); !doubt.empty())
    state_->warnings.push_back(std::move(doubt));
  if (options.solver.backend == BackendKind::automatic) {
    // Its own back end serves one loop. Each batch chooses for itself.
    state_->backend = detail::make_cpu_backend(options.solver.threads);
    state_->warnings.push_back(
        detail::choose_backend(*state_->backend, [] { return detail::Workload{}; }, {}).reason);
  } else {
    state_->backend = detail::make_backend(options.solver.backend, options.solver.threads);
  }
  state_->adopt(detail::region_tunings(state_->options, state_->schedule));
}

Controller::Controller(Controller&&) noexcept = default;
Controller& Controller::operator=(Controller&&) noexcept = default;
Controller::~Controller() = default;

std::vector<Plan> Controller::solve(const std::vector<Query>& batch) {
  const detail::Dimensions& d = state_->bank->d;
  const detail::LoopTuning tuning{state_->flat_tuning.data(), d};
  // Queries that need other rows form batches of their own, so that none affects another's answer.
  struct Group {
    detail::Needs needs;
    std::vector<std::size_t> members;
    std::vector<detail::PosedQuery> queries;
  };
  std::vector<Group> groups;
  for (std::size_t k = 0; k < batch.size(); ++k) {
    detail::Needs needs = state_->program->needs();
    std::vector<double> own;
    if (const std::optional<Tuning>& given = batch[k].tuning) {
      own = detail::flatten(*given, d, batch.size() > 1 ? fmt::format("instance {}", k) : "");
      detail::require_supported(state_->options.method, d, own.data());
      needs.include(d, own.data());
    }
    auto group = std::find_if(groups.begin(), groups.end(),
                              [&](const Group& g) { return g.needs == needs; });
    if (group == groups.end()) group = groups.insert(group, {needs, {}, {}});
    group->members.push_back(k);
    group->queries.push_back(detail::pose_query(*state_->bank, batch[k], std::move(own), tuning));
    if (batch[k].forecast.size() > 0)
      detail::append_forecast(batch[k].forecast, state_->options, d.inputs,
                              group->queries.back().forecast);
  }
  std::vector<Plan> plans(batch.size());
  for (const Group& group : groups) {
    std::vector<Plan> solved;
    const auto probe = [&](detail::Planner& planner, int count) {
      detail::ProbeResult found;
      for (const Plan& plan : planner.solve(std::span(group.queries).first(count)))
        found.add_objective(plan.status, plan.objective, state_->options.solver);
      return found;
    };
    state_->with_planner(*state_->program_for(group.needs), group.queries.size(), probe,
                         [&](detail::Planner& planner) { solved = planner.solve(group.queries); });
    for (std::size_t k = 0; k < solved.size(); ++k) plans[group.members[k]] = std::move(solved[k]);
  }
  return plans;
}

Plan Controller::solve(const Query& query) { return solve(std::vector<Query>{query}).front(); }

std::vector<Plan> Controller::solve_all_regions(const Query& query) {
  std::vector<Query> batch(regions(), query);
  for (int region = 0; region < regions(); ++region) batch[region].region = region;
  return solve(batch);
}

Step Controller::step(const Eigen::VectorXd& u, const Eigen::VectorXd& y,
                      const Eigen::MatrixXd& reference, const Eigen::VectorXd& signals) {
  return step(u, y, reference, signals, {});
}

Step Controller::step(const Eigen::VectorXd& u, const Eigen::VectorXd& y,
                      const Eigen::MatrixXd& reference, const Eigen::VectorXd& signals,
                      const Eigen::MatrixXd& forecast) {
  detail::ControllerState& state = *state_;
  const detail::Dimensions& d = state.bank->d;
  require_size(u, d.inputs, "u");
  require_size(y, d.outputs, "y");
  detail::require_signals(signals, d);
  std::vector<double>& readings = state.readings;
  readings.assign(signals.data(), signals.data() + d.external_signals);
  detail::append_samples(reference, d.horizon, d.outputs, true, "reference", readings);
  const std::size_t first_forecast = readings.size();
  if (forecast.size() > 0) detail::append_forecast(forecast, state.options, d.inputs, readings);
  if (!state.loop) state.loop = state.make_loop();
  push_sample(state.u_window, u, d.t_ini);
  push_sample(state.y_window, y, d.t_ini);
  const std::size_t first_input = readings.size();
  readings.insert(readings.end(), state.u_window.begin(), state.u_window.end());
  readings.insert(readings.end(), state.y_window.begin(), state.y_window.end());

  detail::LiveLoop& loop = *state.loop;
  loop.readings.write(readings);
  const double* held = loop.readings.data();
  loop.batch->step({.u_windows = held + first_input,
                    .y_windows = held + first_input + state.u_window.size(),
                    .reference = held + d.external_signals,
                    .signals = held,
                    .inputs = loop.input.data(),
                    .reports = loop.report.data(),
                    .forecast = forecast.size() > 0 ? held + first_forecast : nullptr},
                   1);
  detail::StepReport report;
  loop.report.read({&report, 1});
  Step step{Eigen::VectorXd(d.inputs),
            report.status,
            report.fallback,
            report.iterations,
            report.region,
            report.from_region,
            report.blend,
            static_cast<Trend>(report.trend),
            report.path};
  loop.input.read({step.u.data(), loop.input.size()});
  state.look_ahead(u, y, step);
  return step;
}

void Controller::reset() {
  state_->u_window.clear();
  state_->y_window.clear();
  state_->prediction.resize(0, 0);
  state_->watch.restart();
  if (state_->loop) state_->loop->batch->restart();
}

void Controller::reset(const Eigen::MatrixXd& u_ini, const Eigen::MatrixXd& y_ini) {
  const detail::Dimensions& d = state_->bank->d;
  std::vector<double> inputs;
  std::vector<double> outputs;
  detail::append_samples(u_ini, d.t_ini, d.inputs, false, "u_ini", inputs);
  detail::append_samples(y_ini, d.t_ini, d.outputs, false, "y_ini", outputs);
  reset();
  state_->u_window = std::move(inputs);
  state_->y_window = std::move(outputs);
}

const Tuning& Controller::tuning(int region) const {
  detail::require_index(region, regions(), "region is", "regions");
  return state_->tunings[region];
}

void Controller::set_tuning(const Tuning& tuning, std::optional<int> region) {
  std::vector<Tuning> tunings(regions(), tuning);
  if (region) {
    this->tuning(*region);
    tunings = state_->tunings;
    tunings[*region] = tuning;
  }
  state_->adopt(std::move(tunings));
}

void Controller::set_tunings(const std::vector<Tuning>& tunings) {
  if (std::ssize(tunings) != regions())
    throw InputError(
        fmt::format("tunings has {} entries for {} regions", tunings.size(), regions()));
  state_->adopt(tunings);
}

ControllerOptions Controller::options() const {
  ControllerOptions options = state_->options;
  options.tuning = state_->tunings.front();
  return options;
}

Schedule Controller::schedule() const {
  Schedule schedule = state_->schedule;
  for (std::size_t k = 0; k < schedule.regions.size(); ++k)
    schedule.regions[k].tuning = state_->tunings[k];
  return schedule;
}

int Controller::inputs() const { return state_->bank->d.inputs; }
int Controller::outputs() const { return state_->bank->d.outputs; }
int Controller::regions() const { return state_->bank->d.regions; }
const std::vector<std::string>& Controller::warnings() const { return state_->warnings; }

}  // namespace deepcgs
