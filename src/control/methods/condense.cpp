#include "src/control/methods/condense.hpp"

#include <algorithm>

#include "src/base/linear_algebra.hpp"
#include "src/control/methods/step_probe.hpp"

namespace deepcgs::detail {
namespace {

using Eigen::Index;
using Eigen::MatrixXd;

/// The elimination is rejected if iterative refinement changes it by more than this fraction.
constexpr double kMaxCorrection = 1e-7;
/// A row of the condensed problem may be in error by this fraction of the solver's tolerance.
constexpr double kUsedTolerance = 0.2;
/// Pivots are cheap, so a row is solved to this fraction of its scale however loose the tolerances
/// are.
constexpr double kLoosestError = 1e-8;

MatrixXd weighted(const Problem& problem, int bandwidth, const MatrixXd& rows) {
  MatrixXd result = rows;
  for (Index i = 0; i < rows.rows(); ++i) result.row(i) *= problem.diagonal()[i];
  for (int k = 1; k <= bandwidth; ++k) {
    for (Index i = 0; i + k < rows.rows(); ++i) {
      result.row(i) += problem.band(k)[i] * rows.row(i + k);
      result.row(i + k) += problem.band(k)[i] * rows.row(i);
    }
  }
  return result;
}

/// A row of the condensed problem, and the row of A that it stands for. The rows that predict the
/// first sample of each output stand for no row of A, and have the index −1.
struct KeptRow {
  RowRole role;
  int row;
};

std::vector<KeptRow> kept_rows(const QpProgram& program, const Problem& problem) {
  const std::vector<RowRole>& roles = program.roles();
  std::vector<KeptRow> kept;
  for (const int i : program.input_rows()) kept.push_back({roles[i], i});
  for (int c = 0; c < program.dimensions().outputs; ++c)
    kept.push_back({{RowKind::output, c, 0}, -1});
  for (int i = 0; i < std::ssize(roles); ++i) {
    if (roles[i].kind != RowKind::input &&
        (is_finite(problem.lower()[i]) || is_finite(problem.upper()[i])))
      kept.push_back({roles[i], i});
  }
  return kept;
}

/// How the problem depends on its data. Each matrix has a column for every reading, and then one
/// for the negated multiplier −ν of each kept row.
struct Dependence {
  MatrixXd forces;       ///< The negated linear cost on the rows of A.
  MatrixXd row_offsets;  ///< See StepProbe::offset().
  MatrixXd output_offsets;
};

/// On return, the `constant` probe is still posed at Readings::one.
Dependence dependence_of(const QpProgram& program, StepProbe& linear, StepProbe& constant,
                         const std::vector<KeptRow>& kept) {
  const Readings at = program.readings();
  const int p = program.dimensions().outputs;
  const Index columns = at.size + std::ssize(kept);
  Dependence found{MatrixXd::Zero(std::ssize(program.roles()), columns),
                   MatrixXd::Zero(std::ssize(kept), columns),
                   MatrixXd::Zero(Index{program.dimensions().horizon} * p, columns)};
  for (int j = 0; j < at.size; ++j) {
    StepProbe& probe = j == at.one ? constant : linear;
    found.forces.col(j) = -Eigen::VectorXd::Map(probe.pose(j).linear(), found.forces.rows());
    for (int k = 0; k < std::ssize(kept); ++k) found.row_offsets(k, j) = probe.offset(kept[k].role);
    for (int i = 0; i < found.output_offsets.rows(); ++i)
      found.output_offsets(i, j) = probe.offset({RowKind::output, i % p, i / p});
  }
  for (int k = 0; k < std::ssize(kept); ++k) {
    if (kept[k].row >= 0) found.forces(kept[k].row, at.size + k) = 1;
  }
  return found;
}

/// Returns the optimal g for each column of `forces`, which act on the rows of `a`. `ridge` is the
/// Hessian of the penalty on g itself. The result is empty if too many digits are lost.
MatrixXd balance(const MatrixXd& a, const MatrixXd& ridge, const Problem& problem, int bandwidth,
                 const Eigen::VectorXd& scale, const MatrixXd& forces) {
  const MatrixXd transposed = a.transpose();
  const MatrixXd hessian = product(transposed, weighted(problem, bandwidth, a)) + ridge;
  const MatrixXd g = solve_definite(hessian, product(transposed, forces));
  const MatrixXd rough = product(a, g);
  const MatrixXd refinement =
      solve_definite(hessian, product(transposed, forces - weighted(problem, bandwidth, rough)) -
                                  product(ridge, g));
  const auto sizes = [&](const MatrixXd& z) -> Eigen::ArrayXd {
    return (scale.cwiseInverse().asDiagonal() * z).colwise().norm();
  };
  if (!(sizes(product(a, refinement)) <= kMaxCorrection * sizes(rough)).all()) return {};
  return g + refinement;
}

/// Calls balance(), and retries in another basis if it fails. Signals in small units give weights
/// that are orders of magnitude apart, and then rounding removes the light terms from the Hessian.
/// In a basis that spans the heaviest rows first, each weight affects only the leading coordinates.
/// Cholesky factorisation is accurate on such a graded matrix.
MatrixXd balance_in_any_units(const MatrixXd& a, const Problem& problem, int bandwidth,
                              const Eigen::VectorXd& scale, const MatrixXd& forces) {
  const auto weights = Eigen::VectorXd::Map(problem.diagonal(), a.rows());
  const MatrixXd ridge = Eigen::VectorXd::Map(problem.diagonal() + a.rows(), a.cols()).asDiagonal();
  if (MatrixXd g = balance(a, ridge, problem, bandwidth, scale, forces); g.size() > 0) return g;
  MatrixXd terms(a.rows() + a.cols(), a.cols());
  terms << weights.cwiseSqrt().asDiagonal() * a, ridge.cwiseSqrt();
  const MatrixXd basis = row_space(terms, 0);
  if (basis.cols() < a.cols()) return {};
  const MatrixXd g = balance(product(a, basis), product(basis.transpose(), product(ridge, basis)),
                             problem, bandwidth, scale, forces);
  return g.size() > 0 ? product(basis, g) : g;
}

/// The columns that follow those of the gain and of the compliance.
enum RowVector {
  kLowerBound,
  kUpperBound,
  kWeight,
  kTolerance,
  kInverseNorm,
  kOrigin,
  kUnit,
  kRowVectors
};

/// Returns the columns that RowVector lists, except the inverse norms. `problem` must have been
/// posed by `probe`.
MatrixXd row_vectors(const QpProgram& program, int slice, const double* tuning,
                     const std::vector<KeptRow>& kept, const Problem& problem,
                     const StepProbe& probe, const Tolerances& tolerances) {
  const ControllerModel model = program.model();
  const LocalModel local(model, slice);
  const TuningLayout at(model.d);
  MatrixXd vectors(kept.size(), kRowVectors);
  for (int k = 0; k < vectors.rows(); ++k) {
    const RowRole role = kept[k].role;
    const int i = kept[k].row;
    const bool is_output = role.kind == RowKind::output;
    // The origin and the unit of any other row are not read.
    const int channel = is_output                     ? model.d.inputs + role.channel
                        : role.kind == RowKind::input ? role.channel
                                                      : 0;
    auto own = vectors.row(k);
    own << -kInfinity, kInfinity, kInfinity, 1, 0, local.mean(channel), local.unit(channel);
    if (i < 0) continue;
    const auto limit = [&](int of_inputs, int of_outputs, double posed) {
      if (!is_output && role.kind != RowKind::input) return posed + probe.offset(role);
      return (tuning[(is_output ? of_outputs : of_inputs) + role.channel] - own[kOrigin]) /
             own[kUnit];
    };
    const double scale = program.matrices()->matrices()[slice].get().scale.data()[i];
    own[kLowerBound] = limit(at.u_min, at.y_min, problem.lower()[i]);
    own[kUpperBound] = limit(at.u_max, at.y_max, problem.upper()[i]);
    own[kWeight] = problem.weight()[i];
    own[kTolerance] =
        kUsedTolerance * std::min(StopTest{tolerances}.tolerance(scale), kLoosestError * scale);
  }
  return vectors;
}

Eigen::VectorXd reading_centres(const Dimensions& d, const LocalModel& local, const Readings& at) {
  Eigen::VectorXd centres = Eigen::VectorXd::Zero(at.forecast);
  for (int k = 0; k < at.y_ini; ++k) centres[k] = local.mean(k % d.inputs);
  for (int k = at.y_ini; k < at.forecast; ++k)
    centres[k] = local.mean(d.inputs + (k - at.y_ini) % d.outputs);
  return centres;
}

}  // namespace

std::shared_ptr<const CondensedProblem> condense(Memory& memory, const QpProgram& program,
                                                 int slice, const double* tuning,
                                                 const Tolerances& tolerances,
                                                 bool with_prediction) {
  const ControllerModel model = program.model();
  const Dimensions& d = model.d;
  const TuningLayout at(d);
  if (model.response == FreeResponse::none && tuning[at.lambda_g] == 0) return nullptr;
  const Shape& shape = program.matrices()->shape();
  const ScaledMatrix& scaled = program.matrices()->matrices()[slice];
  const auto scale = Eigen::VectorXd::Map(scaled.scale.data(), shape.rows);
  const MatrixXd a = program.matrix(slice);
  const Readings readings = program.readings();
  StepProbe linear(program, slice, tuning, false);
  StepProbe constant(program, slice, tuning, true);
  const Problem problem = constant.pose(readings.one);
  const std::vector<KeptRow> kept = kept_rows(program, problem);
  const auto is_past = [](const KeptRow& own) {
    return own.role.kind == RowKind::past_input || own.role.kind == RowKind::past_output;
  };
  if (std::ranges::any_of(kept, is_past)) return nullptr;
  const Dependence dependence = dependence_of(program, linear, constant, kept);
  const MatrixXd g = balance_in_any_units(a, problem, shape.bandwidth, scale, dependence.forces);
  if (g.size() == 0) return nullptr;

  const auto count = static_cast<int>(kept.size());
  const int stride = padded(count);
  MatrixXd maps(count, a.cols());
  std::vector<int> indices;
  indices.reserve(readings.size + count);
  for (int j = 0; j < readings.size; ++j) indices.push_back(j * stride);
  for (int k = 0; k < count; ++k) {
    const auto [role, i] = kept[k];
    const Offset output = Offset{slice} * d.outputs + role.channel;
    if (i >= 0)
      maps.row(k) = a.row(i);
    else
      maps.row(k) =
          Eigen::RowVectorXd::Map(model.first_output_maps + output * shape.columns, a.cols());
    if (role.kind == RowKind::input &&
        (model.measured[role.channel] != 0 ||
         (role.time == 0 && program.required().rate_limits[role.channel])))
      indices.push_back(k);
  }
  MatrixXd columns = MatrixXd::Zero(stride, g.cols() + kRowVectors);
  columns.topRows(count) << product(maps, g) + dependence.row_offsets,
      row_vectors(program, slice, tuning, kept, problem, constant, tolerances);
  for (int k = 0; k < count; ++k)
    columns(k, g.cols() + kInverseNorm) = inverse_norm(columns(k, readings.size + k));
  std::vector<double> numbers(columns.data(), columns.data() + columns.size());
  std::ranges::copy(reading_centres(d, LocalModel(model, slice), readings),
                    std::back_inserter(numbers));

  auto made = std::make_shared<CondensedProblem>(
      CondensedProblem{count, {}, {memory, indices}, {memory, numbers}, {memory, 1}});
  const auto column = [&](Offset j) { return made->numbers.data() + j * stride; };
  const auto vector = [&](RowVector which) { return column(g.cols() + which); };
  const CondensedView view{
      {column(readings.size), stride, count, vector(kInverseNorm)},
      {vector(kLowerBound), vector(kUpperBound), vector(kWeight), vector(kTolerance)},
      column(0),
      made->indices.data(),
      vector(kRowVectors),
      vector(kOrigin),
      vector(kUnit),
      made->indices.data() + readings.size,
      static_cast<int>(indices.size()) - readings.size};
  made->view.write({&view, 1});
  if (with_prediction) {
    const MatrixXd outputs = product(program.output_map(slice), g) + dependence.output_offsets;
    const int height = padded(static_cast<int>(outputs.rows()));
    made->prediction = AlignedArray(height * outputs.cols());
    MatrixXd::Map(made->prediction.data(), height, outputs.cols()).topRows(outputs.rows()) =
        outputs;
  }
  return made;
}

}  // namespace deepcgs::detail
