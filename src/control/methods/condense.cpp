#include "src/control/methods/condense.hpp"

#include <algorithm>

#include "src/control/methods/local_models.hpp"
#include "src/data/linear_algebra.hpp"

namespace deepcgs::detail {
namespace {

using Eigen::Index;
using Eigen::MatrixXd;

/// The refinement of the elimination may change it by this share at most.
constexpr double kMaxCorrection = 1e-7;

/// The program as Formulation writes it, at chosen measurements.
class Probe {
 public:
  Probe(const QpProgram& program, int slice, const double* tuning)
      : view_(program.view()),
        shape_(program.matrices()->shape()),
        columns_((*program.matrices())[slice].columns),
        readings_(reading_count(view_.d)),
        data_(shape_.problem_size()),
        frame_(view_) {
    const Dimensions& d = view_.d;
    const double* y_ini = readings_.data() + d.t_ini * d.inputs;
    situation_ =
        frame_.pose(slice, {readings_.data(), y_ini, y_ini + d.t_ini * d.outputs, tuning, tuning});
  }

  Index readings() const { return std::ssize(readings_); }

  /// With that reading at one and the rest at zero. The last reading is the constant.
  Problem at(Index reading) {
    std::ranges::fill(readings_, 0);
    readings_[reading] = 1;
    if (view_.d.framed) frame_.set_readings(readings_);
    const Problem problem{data_.data(), shape_.stride(), shape_.rows};
    Formulation(view_, situation_).write(SerialTeam{}, shape_, columns_, problem);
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
  ProgramView view_;
  Shape shape_;
  int columns_;
  std::vector<double> readings_;
  std::vector<double> data_;
  HostFrame frame_;
  Situation situation_{};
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

/// Keeps the planned inputs, and the other rows that have bounds.
void choose_rows(const QpProgram& program, const Problem& problem, CondensedProblem& condensed) {
  std::vector<int> rows = program.input_rows();
  for (int i = 0; i < std::ssize(program.roles()); ++i) {
    if (program.roles()[i].kind != RowKind::input &&
        (is_finite(problem.lower()[i]) || is_finite(problem.upper()[i])))
      rows.push_back(i);
  }
  for (const int i : rows) {
    const RowRole role = program.roles()[i];
    if (program.dimensions().framed ||
        (role.kind == RowKind::input && role.time == 0 &&
         program.needs().rate_limits[role.channel]) ||
        (role.kind == RowKind::output && program.bank().relative[role.channel] != 0)) {
      condensed.moving.push_back(static_cast<int>(condensed.rows.size()));
    }
    condensed.rows.push_back(i);
    condensed.lower.push_back(problem.lower()[i]);
    condensed.upper.push_back(problem.upper()[i]);
    condensed.weight.push_back(problem.weight()[i]);
  }
}

}  // namespace

std::shared_ptr<const CondensedProblem> condense(const QpProgram& program, int slice,
                                                 const double* tuning, bool with_prediction) {
  const TuningLayout at(program.dimensions());
  if (!program.view().causal() &&
      (tuning[at.lambda_g] == 0 || !is_finite(tuning[at.lambda_y] + tuning[at.lambda_u])))
    return nullptr;
  const Shape& shape = program.matrices()->shape();
  const ScaledMatrix& scaled = program.matrices()->matrices()[slice];
  MatrixXd a(shape.rows, scaled.columns);
  for (Index k = 0; k < a.size(); ++k)
    a(k) = scaled.a[k % shape.rows + k / shape.rows * padded(shape.rows)] *
           scaled.scale[k % shape.rows];
  const MatrixXd transposed = a.transpose();

  auto condensed = std::make_shared<CondensedProblem>();
  Probe probe(program, slice, tuning);
  const MatrixXd linear = probe.linear_map();
  const Problem problem = probe.at(probe.readings() - 1);
  choose_rows(program, problem, *condensed);
  const std::vector<int>& rows = condensed->rows;
  const Index count = std::ssize(rows);

  // Forces on the rows, from the readings and from each multiplier, and the g that balances them.
  MatrixXd forces = MatrixXd::Zero(shape.rows, probe.readings() + count);
  forces.leftCols(probe.readings()) = -linear;
  for (Index k = 0; k < count; ++k) forces(rows[k], probe.readings() + k) = 1;
  MatrixXd hessian = product(transposed, weighted(problem, shape.bandwidth, a));
  const auto ridge = Eigen::VectorXd::Map(problem.diagonal() + shape.rows, scaled.columns);
  hessian.diagonal() += ridge;
  const MatrixXd g = solve_definite(hessian, product(transposed, forces));
  const MatrixXd rough = product(a, g);
  const MatrixXd miss = product(transposed, forces - weighted(problem, shape.bandwidth, rough)) -
                        ridge.asDiagonal() * g;
  const MatrixXd refinement = solve_definite(hessian, miss);
  const MatrixXd correction = product(a, refinement);
  if (with_prediction) {
    const MatrixXd outputs = product(program.output_map(slice), g + refinement);
    const int height = padded(static_cast<int>(outputs.rows()));
    condensed->prediction = AlignedArray(height * outputs.cols());
    MatrixXd::Map(condensed->prediction.data(), height, outputs.cols()).topRows(outputs.rows()) =
        outputs;
  }

  condensed->stride = padded(static_cast<int>(count));
  condensed->gain = AlignedArray(condensed->stride * probe.readings());
  for (int j = 0; j < probe.readings(); ++j)
    condensed->gain_starts.push_back(j * condensed->stride);
  condensed->compliance = AlignedArray(condensed->stride * count);
  for (Index k = 0; k < count; ++k) condensed->scale.push_back(scaled.scale[rows[k]]);
  for (Index j = 0; j < forces.cols(); ++j) {
    double* column = j < probe.readings()
                         ? &condensed->gain[j * condensed->stride]
                         : &condensed->compliance[(j - probe.readings()) * condensed->stride];
    const auto size_of = [&](const MatrixXd& z) {
      return z.col(j).cwiseQuotient(Eigen::VectorXd::Map(scaled.scale.data(), shape.rows)).norm();
    };
    if (!(size_of(correction) <= kMaxCorrection * size_of(rough))) return nullptr;
    for (Index k = 0; k < count; ++k) column[k] = rough(rows[k], j) + correction(rows[k], j);
  }
  return condensed;
}

void Condenser::set_tunings(std::span<const double> tunings, std::span<const int> banks) {
  const Dimensions& d = program_->dimensions();
  const auto loops = static_cast<int>(tunings.size() / LoopTuning::size(d));
  for (int job = 0; job < loops * d.regions; ++job) {
    const int region = job % d.regions;
    const double* own =
        LoopTuning{&tunings[job / d.regions * LoopTuning::size(d)], d}.region(region);
    Lane& lane = lanes_[job];
    const int bank = banks[job / d.regions];
    const auto serves = [&](const Lane& held) {
      return held.bank == bank &&
             std::ranges::equal(held.tuning, std::span(own, TuningLayout(d).size));
    };
    if (serves(lane)) continue;
    if (job >= d.regions && serves(lanes_[job - d.regions])) {
      lane = lanes_[job - d.regions];
      continue;
    }
    Lane fresh{bank, {own, own + TuningLayout(d).size}, {}};
    for (int slice = 0; slice < d.slices; ++slice)
      fresh.slices.push_back(condense(*program_, (bank * d.regions + region) * d.slices + slice,
                                      own, with_predictions_));
    lane = std::move(fresh);
  }
}

const std::shared_ptr<const CondensedProblem>* Condenser::problem(int job) const {
  const Dimensions& d = program_->dimensions();
  const Situation now = situation(job);
  const auto& condensed = lanes_[job].slices[view_->batch.jobs[job].matrix % d.slices];
  const bool own_weights =
      std::equal(now.weights, now.weights + TuningLayout(d).weights, now.limits);
  return condensed && own_weights ? &condensed : nullptr;
}

void Condenser::read(int job, const CondensedProblem& problem,
                     const CondensedInputs& inputs) const {
  const Dimensions& d = program_->dimensions();
  const Situation now = situation(job);
  write_readings(SerialTeam{}, d, now, inputs.readings);
  const Formulation formulation(view_->program, now);
  for (const int k : problem.moving) {
    const Formulation::Term term = formulation.row_term(program_->roles()[problem.rows[k]]);
    inputs.lower[k] = term.lower;
    inputs.upper[k] = term.upper;
  }
}

}  // namespace deepcgs::detail
