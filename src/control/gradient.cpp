// Controller::gradient() checks its arguments, and reshapes the gradients to match the queries.

#include <fmt/format.h>

#include "src/control/controller_state.hpp"
#include "src/control/methods/step_gradient.hpp"
#include "src/control/setup/tuning.hpp"

namespace deepcgs {
namespace {

Eigen::MatrixXd seed_for(const std::vector<Eigen::MatrixXd>& list, std::size_t k, std::size_t count,
                         int rows, int columns, const char* name) {
  if (list.size() > 1 && list.size() != count)
    throw InputError(fmt::format("{} has {} instances for {} plans", name, list.size(), count));
  if (list.empty() || list[k % list.size()].size() == 0)
    return Eigen::MatrixXd::Zero(rows, columns);
  const Eigen::MatrixXd& seed = list[k % list.size()];
  if (seed.rows() != rows || seed.cols() != columns) {
    throw InputError(fmt::format("{} is {}×{}, but must be {}×{}, as the plan is", name,
                                 seed.rows(), seed.cols(), rows, columns));
  }
  return seed;
}

/// Applies the adjoint of append_samples(), for a matrix that had `rows` rows.
Eigen::MatrixXd folded(const std::vector<double>& flat, int columns, Eigen::Index rows) {
  Eigen::MatrixXd matrix = Eigen::MatrixXd::Zero(rows, columns);
  for (Eigen::Index k = 0; k < std::ssize(flat); ++k)
    matrix(std::min(k / columns, rows - 1), k % columns) += flat[k];
  return matrix;
}

PlanGradient shaped(detail::QueryGradient flat, const detail::PosedQuery& query,
                    const detail::ControllerState& state) {
  const detail::Dimensions& d = state.bank->d;
  return {detail::unflatten(std::move(flat.tuning), d),
          folded(flat.u_ini, d.inputs, d.t_ini),
          folded(flat.y_ini, d.outputs, d.t_ini),
          folded(flat.reference, d.outputs, query.reference_rows),
          folded(flat.forecast, d.inputs, query.forecast_rows)(Eigen::all,
                                                               state.options.measured_inputs),
          flat.status};
}

}  // namespace

std::vector<PlanGradient> Controller::gradient(const std::vector<Plan>& plans,
                                               const std::vector<Eigen::MatrixXd>& du,
                                               const std::vector<Eigen::MatrixXd>& dy) {
  if (state_->options.method == Method::rokdeepc)
    throw InputError("method rokdeepc solves no QP, so its plans have no gradient");
  const detail::Dimensions& d = state_->bank->d;
  struct Group {
    const detail::Program* program;
    std::vector<std::size_t> members;
    std::vector<detail::Direction> directions;
  };
  std::vector<Group> groups;
  for (std::size_t k = 0; k < plans.size(); ++k) {
    const detail::Optimum* optimum = &state_->optimum_of(plans[k], k);
    const detail::Program* program = optimum->program.get();
    auto group = std::ranges::find(groups, program, &Group::program);
    if (group == groups.end()) group = groups.insert(group, {program, {}, {}});
    group->members.push_back(k);
    group->directions.push_back({optimum, seed_for(du, k, plans.size(), d.horizon, d.inputs, "du"),
                                 seed_for(dy, k, plans.size(), d.horizon, d.outputs, "dy")});
  }
  std::vector<PlanGradient> gradients(plans.size());
  for (const Group& group : groups) {
    std::vector<detail::QueryGradient> flat;
    const auto probe = [&](detail::Planner& planner, int count) {
      detail::ProbeResult found;
      for (const auto& own : planner.gradients(std::span(group.directions).first(count)))
        found.add_gradient(own.reference);
      return found;
    };
    state_->with_planner(
        *group.program, group.members.size(), probe,
        [&](detail::Planner& planner) { flat = planner.gradients(group.directions); });
    for (std::size_t k = 0; k < flat.size(); ++k)
      gradients[group.members[k]] =
          shaped(std::move(flat[k]), group.directions[k].optimum->query, *state_);
  }
  return gradients;
}

PlanGradient Controller::gradient(const Plan& plan, const Eigen::MatrixXd& du,
                                  const Eigen::MatrixXd& dy) {
  return gradient(std::vector{plan}, std::vector{du}, std::vector{dy}).front();
}

}  // namespace deepcgs
