#include "deepcgs/qp_solver.hpp"

#include <fmt/format.h>

#include "src/options/table.hpp"
#include "src/solver/qp_engine.hpp"

namespace deepcgs {
namespace {

int checked_instance(std::size_t instance, std::size_t size) {
  if (instance >= size)
    throw InputError(fmt::format("there is no instance {} in a batch of {}", instance, size));
  return static_cast<int>(instance);
}

const SolverSettings& validated(const SolverSettings& settings) {
  detail::validate(settings);
  return settings;
}

}  // namespace

std::size_t QpResults::size() const { return solved_->answers->count; }

Eigen::Map<const Eigen::MatrixXd> QpResults::x() const {
  return {solved_->answers->x.data(), solved_->shape.variables, solved_->answers->count};
}

Eigen::Map<const Eigen::MatrixXd> QpResults::y() const {
  return {solved_->answers->y.data(), solved_->shape.rows, solved_->answers->count};
}

Status QpResults::status(std::size_t instance) const {
  return solved_->answers->outcomes.data()[checked_instance(instance, size())].status;
}

QpResult QpResults::operator[](std::size_t instance) const {
  return solved_->result(checked_instance(instance, size()));
}

std::vector<QpGradient> QpResults::gradient(const Eigen::Ref<const Eigen::MatrixXd>& dx) const {
  const Eigen::Index n = solved_->shape.variables;
  const Eigen::Index m = solved_->shape.rows;
  const Eigen::Index count = solved_->answers->count;
  Eigen::MatrixXd p(n, n * count);
  Eigen::MatrixXd q(n, count);
  Eigen::MatrixXd a(n, m * count);
  Eigen::MatrixXd l(m, count);
  Eigen::MatrixXd u(m, count);
  std::vector<Status> statuses(count);
  solved_->gradient(dx, {p.data(), q.data(), a.data(), l.data(), u.data(), statuses.data()});
  std::vector<QpGradient> gradients;
  gradients.reserve(count);
  for (Eigen::Index k = 0; k < count; ++k) {
    gradients.push_back({p.middleCols(k * n, n), q.col(k), a.middleCols(k * m, m).transpose(),
                         l.col(k), u.col(k), statuses[k]});
  }
  return gradients;
}

QpSolver::QpSolver(const MatrixStack& P, const MatrixStack& A, const SolverSettings& settings,
                   QpMethod method)
    : engine_(std::make_unique<detail::QpEngine>(P, &A, validated(settings), method, true)) {}

QpSolver::QpSolver(const MatrixStack& P, const SolverSettings& settings, QpMethod method)
    : engine_(std::make_unique<detail::QpEngine>(P, nullptr, validated(settings), method, true)) {}

QpSolver::QpSolver(QpSolver&&) noexcept = default;
QpSolver& QpSolver::operator=(QpSolver&&) noexcept = default;
QpSolver::~QpSolver() = default;

QpResults QpSolver::solve(const Eigen::Ref<const Eigen::MatrixXd>& q,
                          const Eigen::Ref<const Eigen::MatrixXd>& l,
                          const Eigen::Ref<const Eigen::MatrixXd>& u, bool warm_start) {
  return QpResults(engine_->solve(q, l, u, warm_start));
}

void QpSolver::update(const MatrixStack& P, const MatrixStack& A) { engine_->update(&P, &A); }

void QpSolver::update_P(const MatrixStack& P) { engine_->update(&P, nullptr); }

void QpSolver::update_A(const MatrixStack& A) { engine_->update(nullptr, &A); }

}  // namespace deepcgs
