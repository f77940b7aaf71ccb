#include <fmt/format.h>

#include "src/solver/adjoint.hpp"
#include "src/solver/qp_batch.hpp"
#include "src/solver/qp_engine.hpp"

namespace deepcgs::detail {
namespace {

using RowMajor = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// One instance's part of GradientArrays.
struct GradientPlace {
  GradientPlace(const GradientArrays& all, const QpShape& shape, Offset k)
      : p(all.p + k * shape.variables * shape.variables, shape.variables, shape.variables),
        q(all.q + k * shape.variables, shape.variables),
        a(all.a + k * shape.rows * shape.variables, shape.rows, shape.variables),
        l(all.l + k * shape.rows, shape.rows),
        u(all.u + k * shape.rows, shape.rows) {}

  Eigen::Map<RowMajor> p;
  Eigen::Map<Eigen::VectorXd> q;
  Eigen::Map<RowMajor> a;
  Eigen::Map<Eigen::VectorXd> l;
  Eigen::Map<Eigen::VectorXd> u;
};

}  // namespace

const QpResult* SolvedQps::judged_result(int instance) const {
  const auto found = std::ranges::lower_bound(judged, instance);
  return found != judged.end() && *found == instance ? &judged_results[found - judged.begin()]
                                                     : nullptr;
}

Path SolvedQps::path(int instance) const {
  const QpResult* own = judged_result(instance);
  return own != nullptr ? own->path : Path::condensed;
}

QpResult SolvedQps::result(int instance) const {
  const QpResult* own = judged_result(instance);
  return own != nullptr ? *own : answers->result(shape, instance);
}

void SolvedQps::gradient(const Columns& dx, const GradientArrays& into) const {
  if (dx.rows() != shape.variables || (dx.cols() != 1 && dx.cols() != answers->count)) {
    throw InputError(fmt::format("dx is {}×{}, but x is {}×{}", dx.rows(), dx.cols(),
                                 shape.variables, answers->count));
  }
  if (condensed) condensed_gradient(dx, into);
  if (judged.empty()) return;
  std::vector<Eigen::VectorXd> seeds;
  seeds.reserve(judged.size());
  for (const int instance : judged) seeds.emplace_back(dx.col(dx.cols() > 1 ? instance : 0));
  auto next = judged.begin();
  for_each_gradient(judged_batch, judged_results, seeds, settings, [&](const QpGradient& own) {
    GradientPlace place(into, shape, *next);
    place.p = own.P;
    place.q = own.q;
    place.a = own.A;
    place.l = own.l;
    place.u = own.u;
    into.status[*next++] = own.status;
  });
}

void SolvedQps::condensed_gradient(const Columns& dx, const GradientArrays& into) const {
  const std::lock_guard lock(condensed->workspace()->mutex);
  QpAnswers adjoints(shape, answers->count);
  std::copy_n(answers->outcomes.data(), answers->count, adjoints.outcomes.data());
  for (const int instance : judged) adjoints.outcomes.data()[instance] = {};
  condensed->differentiate(*answers, dx, adjoints);
  const Offset n = shape.variables;
  const Offset m = shape.rows;
  const auto write = [&](Offset k) {
    GradientPlace place(into, shape, k);
    // An adjoint solve can fail only if its seed is not finite.
    const Status own = adjoints.outcomes.data()[k].status;
    into.status[k] = gradient_status(answers->outcomes.data()[k].status,
                                     has_optimum(own) ? own : Status::invalid_data);
    place.l.setZero();
    place.u.setZero();
    if (!has_optimum(into.status[k])) {
      place.p.setZero();
      place.q.setZero();
      place.a.setZero();
      return;
    }
    const auto x = Eigen::VectorXd::Map(answers->x.data() + k * n, n);
    const auto y = Eigen::VectorXd::Map(answers->y.data() + k * m, m);
    const auto by_bounds = -Eigen::VectorXd::Map(adjoints.y.data() + k * m, m);
    place.q = Eigen::VectorXd::Map(adjoints.x.data() + k * n, n);
    for (Offset j = 0; j < n; ++j) place.p.row(j) = 0.5 * x[j] * place.q + 0.5 * place.q[j] * x;
    for (Offset i = 0; i < m; ++i) {
      const bool is_upper = y[i] != 0 ? y[i] > 0 : answers->sides.data()[k * m + i] > 0;
      if (by_bounds[i] != 0) (is_upper ? place.u : place.l)[i] = by_bounds[i];
      place.a.row(i) = y[i] * place.q - by_bounds[i] * x;
    }
  };
  condensed->workspace()->for_ranges(answers->count, 1e-9 * static_cast<double>(n * (n + m) + 50),
                                     1, [&](int /*thread*/, int first, int last) {
                                       for (int k = first; k < last; ++k) write(k);
                                     });
}

}  // namespace deepcgs::detail
