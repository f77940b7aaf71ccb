#include "src/control/methods/condense.hpp"

#include <algorithm>

#include "kernels/control/formulate.hpp"
#include "src/base/linear_algebra.hpp"
#include "src/control/methods/local_models.hpp"

namespace deepcgs::detail {
namespace {

using Eigen::Index;
using Eigen::MatrixXd;

/// The refinement of the elimination may change it by this fraction at most.
constexpr double kMaxCorrection = 1e-7;
/// A row may be misplaced by this fraction of its tolerance.
constexpr double kUsedTolerance = 0.2;
/// Pivots are cheap, so this fraction of a row's scale is kept however loose the tolerances are.
constexpr double kLoosestError = 1e-8;

/// The program as Formulation writes it, at chosen measurements.
class Probe {
 public:
  Probe(const QpProgram& program, int slice, const double* tuning)
      : model_(program.model()),
        local_(model_, slice),
        shape_(program.matrices()->shape()),
        columns_((*program.matrices())[slice].columns),
        zeros_(reading_count(model_.d)),
        data_(shape_.problem_size()),
        storage_(model_),
        frame_(
            storage_.write(slice, {zeros_.data(), zeros_.data(), zeros_.data(), tuning, tuning})) {}

  Index readings() const { return std::ssize(zeros_); }

  /// The program with that reading at one and the rest at zero. The last reading is the constant.
  Problem at(Index reading) {
    std::ranges::copy(zeros_, frame_.readings());
    frame_.readings()[reading] = 1;
    local_.write_response(SerialTeam{}, frame_);
    const Problem problem{data_.data(), shape_.stride(), shape_.rows};
    Formulation(model_, frame_).write(SerialTeam{}, shape_, columns_, problem);
    return problem;
  }

  /// The linear term of the rows, as a matrix that multiplies the readings.
  MatrixXd linear_map() {
    MatrixXd map(shape_.rows, readings());
    for (Index k = readings() - 1; k >= 0; --k) {
      map.col(k) = Eigen::VectorXd::Map(at(k).linear(), shape_.rows);
      if (k + 1 < readings()) map.col(k) -= map.col(readings() - 1);
    }
    return map;
  }

 private:
  ControllerModel model_;
  LocalModel local_;
  Shape shape_;
  int columns_;
  std::vector<double> zeros_;
  std::vector<double> data_;
  HostFrame storage_;
  Frame frame_;
};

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

bool has_moving_bounds(const QpProgram& program, RowRole role) {
  const ControllerModel model = program.model();
  const int c = role.channel;
  if (role.kind == RowKind::input)
    return model.offset_free || model.measured[c] != 0 ||
           (role.time == 0 && program.required().rate_limits[c]);
  return (role.kind == RowKind::output || role.kind == RowKind::output_rest) &&
         (model.offset_free || model.response != FreeResponse::none || model.relative[c] != 0);
}

/// The planned inputs, and the other rows that have bounds.
std::vector<int> kept_rows(const QpProgram& program, const Problem& problem) {
  std::vector<int> rows = program.input_rows();
  for (int i = 0; i < std::ssize(program.roles()); ++i) {
    if (program.roles()[i].kind != RowKind::input &&
        (is_finite(problem.lower()[i]) || is_finite(problem.upper()[i])))
      rows.push_back(i);
  }
  return rows;
}

/// The g that balances each column of forces on the rows of `a`, where `ridge` is the curvature of
/// g itself. It is empty if too many digits are lost.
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

/// Weights that are orders of magnitude apart, as signals in small units make them, round the light
/// terms out of the Hessian. In a basis that takes up the heaviest rows first, each weight reaches
/// only the leading coordinates, and Cholesky's method loses nothing on such a graded matrix.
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

}  // namespace

std::shared_ptr<const CondensedProblem> condense(Memory& memory, const QpProgram& program,
                                                 int slice, const double* tuning,
                                                 const Tolerances& tolerances,
                                                 bool with_prediction) {
  const ControllerModel model = program.model();
  const TuningLayout at(model.d);
  if (model.response == FreeResponse::none &&
      (tuning[at.lambda_g] == 0 || !is_finite(tuning[at.lambda_y] + tuning[at.lambda_u])))
    return nullptr;
  const Shape& shape = program.matrices()->shape();
  const ScaledMatrix& scaled = program.matrices()->matrices()[slice];
  const auto scale = Eigen::VectorXd::Map(scaled.scale.data(), shape.rows);
  const MatrixXd a =
      scale.asDiagonal() *
      MatrixXd::Map(scaled.a.data(), padded(shape.rows), scaled.columns).topRows(shape.rows);
  Probe probe(program, slice, tuning);
  const MatrixXd linear = probe.linear_map();
  const Problem problem = probe.at(probe.readings() - 1);
  const std::vector<int> rows = kept_rows(program, problem);
  const auto kept = static_cast<int>(rows.size());
  const auto readings = static_cast<int>(probe.readings());
  MatrixXd forces = MatrixXd::Zero(shape.rows, readings + kept);
  forces.leftCols(readings) = -linear;
  for (int k = 0; k < kept; ++k) forces(rows[k], readings + k) = 1;
  const MatrixXd g = balance_in_any_units(a, problem, shape.bandwidth, scale, forces);
  if (g.size() == 0) return nullptr;

  // The columns are those of the gain and of the compliance, and then these vectors.
  enum Vector { kLower, kUpper, kWeight, kTolerance, kInverseNorm, kVectors };
  const Index p = model.d.outputs;
  const int count = kept + model.d.outputs;
  const int stride = padded(count);
  MatrixXd numbers = MatrixXd::Zero(stride, readings + count + kVectors);
  numbers.topLeftCorner(kept, g.cols()) = product(a(rows, Eigen::all), g);
  numbers.block(kept, 0, p, g.cols()) =
      product(MatrixXd::Map(model.first_output_maps + slice * p * shape.columns, shape.columns, p)
                  .topRows(a.cols())
                  .transpose(),
              g);
  auto vectors = numbers.rightCols(kVectors);
  vectors.middleRows(kept, p).rowwise() =
      Eigen::Matrix<double, 1, kVectors>(-kInfinity, kInfinity, kInfinity, 1, 1);
  std::vector<int> indices = rows;
  for (int j = 0; j < readings; ++j) indices.push_back(j * stride);
  for (int k = 0; k < kept; ++k) {
    const int i = rows[k];
    vectors.row(k) << problem.lower()[i], problem.upper()[i], problem.weight()[i],
        kUsedTolerance *
            std::min(StopTest{tolerances}.tolerance(scale[i]), kLoosestError * scale[i]),
        inverse_norm(numbers(k, readings + k));
    if (has_moving_bounds(program, program.roles()[i])) indices.push_back(k);
  }

  auto made = std::make_shared<CondensedProblem>(
      CondensedProblem{rows,
                       {},
                       {memory, indices},
                       {memory, {numbers.data(), numbers.data() + numbers.size()}},
                       {memory, 1}});
  const auto column = [&](Offset j) { return made->numbers.data() + j * stride; };
  const auto vector = [&](Vector which) { return column(readings + count + which); };
  const int* listed = made->indices.data();
  const CondensedView view{{column(readings), stride, count, vector(kInverseNorm)},
                           {vector(kLower), vector(kUpper), vector(kWeight), vector(kTolerance)},
                           column(0),
                           listed + kept,
                           listed,
                           listed + kept + readings,
                           static_cast<int>(indices.size()) - kept - readings};
  made->view.write({&view, 1});
  if (with_prediction) {
    const MatrixXd outputs = product(program.output_map(slice), g);
    const int height = padded(static_cast<int>(outputs.rows()));
    made->prediction = AlignedArray(height * outputs.cols());
    MatrixXd::Map(made->prediction.data(), height, outputs.cols()).topRows(outputs.rows()) =
        outputs;
  }
  return made;
}

}  // namespace deepcgs::detail
