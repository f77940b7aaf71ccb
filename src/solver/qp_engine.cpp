#include "src/solver/qp_engine.hpp"

#include <fmt/format.h>

#include <numeric>

#include "kernels/base/device_errors.hpp"
#include "src/solver/qp_batch.hpp"
#include "src/solver/qp_residuals.hpp"

namespace deepcgs::detail {
namespace {

/// Throws InputError unless every matrix of the stack has this size.
void require_sizes(const char* name, const MatrixStack& stack, Eigen::Index rows,
                   Eigen::Index columns) {
  if (stack.size() == 0) throw InputError(fmt::format("{} has no instances", name));
  for (std::size_t k = 0; k < stack.size(); ++k) require_size(name, stack[k], rows, columns);
}

QpShape checked_shape(const MatrixStack& p, const MatrixStack* a) {
  const Eigen::Index n = p.size() > 0 ? p[0].cols() : 0;
  const Eigen::Index m = a == nullptr ? n : a->size() > 0 ? (*a)[0].rows() : 0;
  require_sizes("P", p, n, n);
  if (a != nullptr) require_sizes("A", *a, m, n);
  require_supported("P", n, m);
  return {static_cast<int>(n), static_cast<int>(m), a == nullptr};
}

/// Returns the first `count` matrices of a stack, or all of them if there are fewer.
std::vector<Eigen::MatrixXd> leading(const MatrixStack& stack, int count) {
  std::vector<Eigen::MatrixXd> matrices;
  for (std::size_t k = 0; k < std::min<std::size_t>(stack.size(), count); ++k)
    matrices.emplace_back(stack[k]);
  return matrices;
}

}  // namespace

QpEngine::QpEngine(const MatrixStack& p, const MatrixStack* a, const SolverSettings& settings,
                   QpMethod method, bool kept)
    : shape_(checked_shape(p, a)),
      kept_(kept),
      condenses_(method == QpMethod::automatic && settings.active_set &&
                 CondensedQps::suits(shape_)),
      workspace_(std::make_shared<QpWorkspace>(settings)) {
  count_instances({{"P", p.size()}, {"A", a != nullptr ? a->size() : 1}});
  if (condenses_ && settings.backend == BackendKind::cuda)
    workspace_->gpu = make_backend(settings.backend, 1);
  condensed_ = std::make_shared<CondensedQps>(workspace_, store(p, true),
                                              a != nullptr ? store(*a, false) : nullptr);
}

std::shared_ptr<StoredMatrices> QpEngine::store(const MatrixStack& source, bool is_p) const {
  auto stored = std::make_shared<StoredMatrices>(source);
  if (!kept_) return stored;
  if (is_p && source.size() == 1) require_convex(source[0]);
  stored->copy_all(*workspace_);
  return stored;
}

void QpEngine::update(const MatrixStack* p, const MatrixStack* a) {
  const std::lock_guard lock(workspace_->mutex);
  if (p != nullptr) require_sizes("P", *p, shape_.variables, shape_.variables);
  if (a != nullptr) require_sizes("A", *a, shape_.rows, shape_.variables);
  std::shared_ptr<StoredMatrices> new_p = p != nullptr ? store(*p, true) : condensed_->p();
  std::shared_ptr<StoredMatrices> new_a = a != nullptr ? store(*a, false) : condensed_->a();
  count_instances({{"P", new_p->stack().size()}, {"A", new_a ? new_a->stack().size() : 1}});
  condensed_ = std::make_shared<CondensedQps>(workspace_, std::move(new_p), std::move(new_a));
  ++workspace_->generation;
}

std::shared_ptr<const SolvedQps> QpEngine::solve(const Columns& q, const Columns& l,
                                                 const Columns& u, bool warm_start) {
  const std::lock_guard lock(workspace_->mutex);
  const SolverSettings& settings = workspace_->settings;
  const auto size = [](const Columns& columns) { return static_cast<std::size_t>(columns.cols()); };
  const std::size_t own_a = condensed_->a() ? condensed_->a()->stack().size() : 1;
  const auto count = static_cast<int>(count_instances({{"P", condensed_->p()->stack().size()},
                                                       {"q", size(q)},
                                                       {"A", own_a},
                                                       {"l", size(l)},
                                                       {"u", size(u)}}));
  require_size("q", q.col(0), shape_.variables, 1);
  require_size("l", l.col(0), shape_.rows, 1);
  require_size("u", u.col(0), shape_.rows, 1);
  auto solved = std::make_shared<SolvedQps>(condensed_->shape(), count);
  solved->settings = settings;
  if (condenses_) {
    choose_backend(q, l, u, count);
    const QpAnswers* last = warm_start && settings.warm_start ? last_.get() : nullptr;
    try {
      condensed_->solve(q, l, u, {last, kept_}, *solved->answers);
      solved->condensed = condensed_;
      last_ = solved->answers;
      settle(q, l, u, *solved);
    } catch (const OutOfDeviceMemory&) {
      // The interior-point method can take a batch in parts.
      solved->condensed = nullptr;
    }
  }
  if (!solved->condensed) {
    solved->judged.resize(count);
    std::iota(solved->judged.begin(), solved->judged.end(), 0);
  }
  if (settings.verbose && (solved->judged.empty() || solved->judged.front() != 0))
    fmt::print(stderr, "path condensed: {}, 0 iterations, {} pivots\n",
               to_string(solved->answers->outcomes.data()->status),
               solved->answers->outcomes.data()->pivots);
  if (solved->judged.empty()) return solved;
  SolverSettings own = settings;
  own.verbose = settings.verbose && solved->judged.front() == 0;
  solved->judged_batch = batch_of(q, l, u, solved->judged);
  solved->judged_results =
      solve_by_interior_point(solved->judged_batch, own, condensed_->p()->count() == 1);
  for (std::size_t k = 0; k < solved->judged.size(); ++k)
    solved->answers->write(solved->judged[k], solved->judged_results[k]);
  return solved;
}

void QpEngine::choose_backend(const Columns& q, const Columns& l, const Columns& u, int count) {
  const SolverSettings& settings = workspace_->settings;
  if (settings.backend != BackendKind::automatic || std::exchange(has_backend_, true)) return;
  const auto probe = [&](Backend& backend, int first) {
    const auto workspace = std::make_shared<QpWorkspace>(settings);
    // The probe borrows the back end, so this pointer owns nothing.
    if (!backend.capabilities().host_memory) workspace->gpu = {std::shared_ptr<void>(), &backend};
    const std::vector<Eigen::MatrixXd> p = leading(condensed_->p()->stack(), first);
    const std::vector<Eigen::MatrixXd> a =
        condensed_->a() ? leading(condensed_->a()->stack(), first) : std::vector<Eigen::MatrixXd>();
    QpAnswers answers(shape_, first);
    CondensedQps(workspace, std::make_shared<StoredMatrices>(p),
                 a.empty() ? nullptr : std::make_shared<StoredMatrices>(a))
        .solve(q, l, u, {}, answers);
    ProbeResult found;
    for (const QpOutcome& outcome : std::span(answers.outcomes.data(), first))
      found.add_objective(outcome.status, outcome.objective, settings);
    return found;
  };
  std::unique_ptr<Backend> chosen = backend_for(settings, count, probe);
  if (!chosen->capabilities().host_memory) workspace_->gpu = std::move(chosen);
}

void QpEngine::settle(const Columns& q, const Columns& l, const Columns& u,
                      SolvedQps& solved) const {
  const QpAnswers& answers = *solved.answers;
  std::vector<int> open;
  for (int k = 0; k < answers.count; ++k) {
    if (answers.outcomes.data()[k].status != Status::solved) open.push_back(k);
  }
  if (open.empty()) return;
  const auto judge = [&](int instance) {
    QpResult result = answers.result(shape_, instance);
    if (result.status == Status::inaccurate) {
      const QpBatch one = batch_of(q, l, u, {&instance, 1});
      certify({one.P[0], one.q[0], one.A[0], one.l[0], one.u[0]}, workspace_->settings, result);
    } else {
      result.y /= result.y.cwiseAbs().maxCoeff();
      result.objective = kInfinity;
      result.primal_residual = result.dual_residual = result.gap = NAN;
    }
    answers.write(instance, result);
  };
  const auto status = [&](int instance) { return answers.outcomes.data()[instance].status; };
  workspace_->for_ranges(static_cast<int>(open.size()), CondensedQps::seconds_each(shape_), 1,
                         [&](int /*thread*/, int first, int last) {
                           for (int k = first; k < last; ++k) {
                             if (status(open[k]) != Status::numerical_error) judge(open[k]);
                           }
                         });
  std::erase_if(open, [&](int instance) {
    return status(instance) == Status::solved || status(instance) == Status::primal_infeasible;
  });
  solved.judged = std::move(open);
}

QpBatch QpEngine::batch_of(const Columns& q, const Columns& l, const Columns& u,
                           std::span<const int> instances) const {
  QpBatch batch;
  const auto add = [&](auto& list, std::size_t count, const auto& at) {
    for (const int instance : instances.first(count > 1 ? instances.size() : 1))
      list.emplace_back(at(count > 1 ? instance : 0));
  };
  const auto add_stack = [&](auto& list, const MatrixStack& stack) {
    add(list, stack.size(), [&](int k) { return stack[k]; });
  };
  add_stack(batch.P, condensed_->p()->stack());
  if (condensed_->a())
    add_stack(batch.A, condensed_->a()->stack());
  else
    batch.A.emplace_back(Eigen::MatrixXd::Identity(shape_.rows, shape_.rows));
  add(batch.q, q.cols(), [&](int k) { return q.col(k); });
  add(batch.l, l.cols(), [&](int k) { return l.col(k); });
  add(batch.u, u.cols(), [&](int k) { return u.col(k); });
  return batch;
}

}  // namespace deepcgs::detail
