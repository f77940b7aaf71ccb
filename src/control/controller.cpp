#include <fmt/format.h>

#include <utility>

#include "src/control/controller_state.hpp"
#include "src/control/labels.hpp"
#include "src/control/setup/column_weights.hpp"
#include "src/control/setup/tuning.hpp"
#include "src/identify/pairing.hpp"
#include "src/options/table.hpp"

namespace deepcgs {

namespace {

void require_size(const Eigen::VectorXd& values, int size, const char* name) {
  if (values.size() != size)
    throw InputError(fmt::format("{} has {} values, but must have {}", name, values.size(), size));
}

/// Returns a warning if a channel's scale makes eps_abs meaningless, and otherwise an empty string.
/// eps_abs is in the user's units, so it could let any plan pass. Tiny signals make the cost tiny,
/// and huge signals can make the cost's gradient tiny.
std::string units_doubt(const detail::Bank& bank, const ControllerOptions& options) {
  const double tolerance = std::min(options.solver.eps_abs, SolverSettings{}.eps_abs);
  for (int k = 0; !options.standardise && k < bank.scales.deviation.size(); ++k) {
    const double size = bank.scales.deviation[k];
    if (size > 1e3 * tolerance && size * tolerance < 0.1) continue;
    const bool is_input = k < bank.d.inputs;
    return fmt::format(
        "{} {} varies by about {:.0e}, and in such units eps_abs can let a wrong plan pass as "
        "solved; set standardise, or set eps_abs to 0",
        is_input ? "input" : "output", is_input ? k : k - bank.d.inputs, size);
  }
  return {};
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
  state_->warnings = state_->bank->weaknesses;
  std::ranges::copy(state_->bank->doubts, std::back_inserter(state_->warnings));
  for (const std::string& doubt :
       {detail::pairing_doubt(records), units_doubt(*state_->bank, options)}) {
    if (!doubt.empty()) state_->warnings.push_back(doubt);
  }
  if (options.solver.backend == BackendKind::automatic) {
    // The controller's own back end serves a single loop, so it is the CPU. Each batch makes its
    // own choice.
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
  // Queries are grouped by the rows that their QPs need, so that no query affects another's answer.
  struct Group {
    detail::RequiredRows required;
    std::vector<std::size_t> members;
    std::vector<detail::PosedQuery> queries;
  };
  std::vector<Group> groups;
  for (std::size_t k = 0; k < batch.size(); ++k) {
    detail::RequiredRows required = state_->program->required();
    detail::PosedQuery posed =
        state_->pose(batch[k], batch.size() > 1 ? fmt::format("instance {}", k) : "", required);
    auto group = std::find_if(groups.begin(), groups.end(),
                              [&](const Group& g) { return g.required == required; });
    if (group == groups.end()) group = groups.insert(group, {required, {}, {}});
    group->members.push_back(k);
    group->queries.push_back(std::move(posed));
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
    state_->with_planner(*state_->program_for(group.required), group.queries.size(), probe,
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
  return step(u, y, reference, signals, forecast, {});
}

Step Controller::step(const Eigen::VectorXd& u, const Eigen::VectorXd& y,
                      const Eigen::MatrixXd& reference, const Eigen::VectorXd& signals,
                      const Eigen::MatrixXd& forecast, const Eigen::VectorXd& column_weights) {
  detail::ControllerState& state = *state_;
  const detail::Dimensions& d = state.bank->d;
  require_size(u, d.inputs, "u");
  require_size(y, d.outputs, "y");
  detail::require_signals(signals, d);
  std::vector<double>& readings = state.readings;
  readings.assign(u.begin(), u.end());
  readings.insert(readings.end(), y.begin(), y.end());
  readings.insert(readings.end(), signals.data(), signals.data() + d.external_signals);
  const std::size_t first_target = readings.size();
  detail::append_samples(reference, d.horizon, d.outputs, true, "reference", readings);
  if (forecast.size() > 0) detail::append_forecast(forecast, state.options, d.inputs, readings);
  std::vector<double> weights;
  if (column_weights.size() > 0) {
    ControllerOptions weighted = state.options;
    weighted.column_weights = column_weights;
    detail::validate(std::move(weighted));
    weights = detail::weights_of_bank(*state.bank, column_weights);
    if (!std::exchange(state.steps_weigh_columns, true)) state.adopt(state.tunings);
  }
  Step step = state.live_loop().step(readings, weights);
  step.extrapolating = state.extrapolates(&readings[first_target], step.region);
  return step;
}

void Controller::reset() {
  if (state_->loop) state_->loop->restart();
}

void Controller::reset(const Eigen::MatrixXd& u_ini, const Eigen::MatrixXd& y_ini) {
  const detail::Dimensions& d = state_->bank->d;
  std::vector<double> checked;
  detail::append_samples(u_ini, d.t_ini, d.inputs, false, "u_ini", checked);
  detail::append_samples(y_ini, d.t_ini, d.outputs, false, "y_ini", checked);
  reset();
  Eigen::RowVectorXd sample(d.inputs + d.outputs);
  for (int time = 0; time < d.t_ini; ++time) {
    sample << u_ini.row(time), y_ini.row(time);
    state_->live_loop().add_sample({sample.data(), sample.data() + sample.size()});
  }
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

const Labels& Controller::labels() const { return state_->labels; }

void Controller::set_labels(const Labels& labels) {
  detail::validate(labels, state_->records.front());
  state_->labels = labels;
}

Method Controller::method() const { return detail::method_of(state_->options); }
int Controller::inputs() const { return state_->bank->d.inputs; }
int Controller::outputs() const { return state_->bank->d.outputs; }
int Controller::regions() const { return state_->bank->d.regions; }
const std::vector<std::string>& Controller::warnings() const { return state_->warnings; }

}  // namespace deepcgs
