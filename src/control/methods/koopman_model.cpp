#include "src/control/methods/koopman_model.hpp"

#include <fmt/format.h>

#include "deepcgs/errors.hpp"
#include "src/base/linear_algebra.hpp"

namespace deepcgs::detail {
namespace {

using Eigen::Index;
using Eigen::MatrixXd;

/// The cost of the fit is cubic in the number of lifted states.
constexpr std::size_t kMaxLiftedStates = 3000;

/// Every run of t_ini samples in the data that is followed by another sample. The runs have the
/// same layout as a loop's past window.
struct Transitions {
  MatrixXd u;  ///< A column for each sample.
  MatrixXd y;
  std::vector<Index> starts;

  explicit Transitions(const Bank& bank) {
    const WindowSet& set = bank.slices.front();
    u = set.samples.leftCols(set.inputs).transpose();
    y = set.samples.rightCols(bank.d.outputs).transpose();
    for (const int time : set.times) {
      for (Index start = starts.empty() ? time : std::max<Index>(time, starts.back() + 1);
           start < time + bank.d.horizon; ++start) {
        starts.push_back(start);
      }
    }
  }
};

}  // namespace

void KoopmanModel::choose_lifting(const Bank& bank, const KoopmanOptions& options) {
  const Dimensions& d = bank.d;
  const int last = d.t_ini - 1;
  for (int lag = 0; lag <= options.delays; ++lag) {
    for (int c = 0; c < d.outputs; ++c) {
      const bool relative = bank.relative[c] != 0;
      if (lag > 0 || !relative)
        variables.push_back(
            {1, (last - lag) * d.outputs + c, relative ? last * d.outputs + c : -1, 0, 1});
    }
    for (int c = 0; lag > 0 && c < d.inputs; ++c)
      variables.push_back({0, (last - lag + 1) * d.inputs + c, -1, 0, 1});
  }
  const auto count = static_cast<int>(variables.size());
  monomials = {{0, 0, -1}};
  for (int k = 0; k < count * options.degree; ++k)
    monomials.push_back({k % count, k / count + 1, -1});
  for (int a = 0; a < count && options.degree > 1 && monomials.size() <= kMaxLiftedStates; ++a) {
    for (int b = a + 1; b < count; ++b) monomials.push_back({a, 1, b});
  }
  if (monomials.size() > kMaxLiftedStates) {
    throw InputError(
        fmt::format("the lifting has more than {} states; lower koopman_degree or koopman_delays",
                    kMaxLiftedStates));
  }
}

KoopmanModel::KoopmanModel(const Bank& bank, const KoopmanOptions& options) {
  const Dimensions& d = bank.d;
  choose_lifting(bank, options);
  const Transitions data(bank);
  const Index count = std::ssize(data.starts);
  const auto samples = static_cast<double>(count);
  for (LiftedVariable& variable : variables) {
    Eigen::ArrayXd values(count);
    for (Index k = 0; k < count; ++k)
      values[k] = variable.value(&data.u(0, data.starts[k]), &data.y(0, data.starts[k]));
    variable.mean = values.mean();
    const double deviation = std::sqrt((values - variable.mean).square().mean());
    variable.inverse_deviation =
        deviation > kConstantSignal * std::abs(variable.mean) ? 1 / deviation : 0;
  }
  input_scales = data.u.cwiseAbs().rowwise().maxCoeff().cwiseMax(1 / kVast);

  // [z⁺; y⁺] = model · [z; u], where a relative output's y⁺ is its increment.
  const Lifting lifted = lifting();
  MatrixXd now(lifted.size + d.inputs, count);
  MatrixXd next(lifted.size + d.outputs, count);
  for (Index k = 0; k < count; ++k) {
    const Index start = data.starts[k];
    const Index newest = start + d.t_ini;
    for (int i = 0; i < lifted.size; ++i) {
      now(i, k) = lifted.lift(&data.u(0, start), &data.y(0, start), i);
      next(i, k) = lifted.lift(&data.u(0, start + 1), &data.y(0, start + 1), i);
    }
    for (int c = 0; c < d.inputs; ++c)
      now(lifted.size + c, k) = data.u(c, newest) / input_scales[c];
    for (int c = 0; c < d.outputs; ++c)
      next(lifted.size + c, k) =
          data.y(c, newest) - (bank.relative[c] != 0 ? data.y(c, newest - 1) : 0);
  }
  condense(bank, solve_ridge(product(now, now.transpose()), product(now, next.transpose()),
                             options.ridge * samples)
                     .transpose());
}

void KoopmanModel::condense(const Bank& bank, const MatrixXd& model) {
  const Dimensions& d = bank.d;
  const Index size = std::ssize(monomials);
  const Index planned = Index{d.horizon} * d.inputs;
  // `state` and `outputs` are both linear maps of [z₀; the planned inputs].
  MatrixXd state = MatrixXd::Identity(size + d.inputs, size + planned);
  MatrixXd outputs(Index{d.horizon} * d.outputs, size + planned);
  for (Index time = 0; time < d.horizon; ++time) {
    state.bottomRows(d.inputs).setZero();
    for (Index c = 0; c < d.inputs; ++c) state(size + c, size + time * d.inputs + c) = 1;
    const MatrixXd next = product(model, state);
    state.topRows(size) = next.topRows(size);
    for (Index c = 0; c < d.outputs; ++c) {
      const Index row = time * d.outputs + c;
      outputs.row(row) = next.row(size + c);
      if (bank.relative[c] != 0 && time > 0) outputs.row(row) += outputs.row(row - d.outputs);
    }
  }
  if (!outputs.allFinite())
    throw InputError(
        "the fitted Koopman model overflows within the horizon; raise koopman_ridge, or lower "
        "koopman_degree");
  const MatrixXd by_rows = outputs.leftCols(size).transpose();
  response.assign(by_rows.data(), by_rows.data() + by_rows.size());
  forced = outputs.rightCols(planned);
}

}  // namespace deepcgs::detail
