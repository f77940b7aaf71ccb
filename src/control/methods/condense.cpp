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

/// Keeps the planned inputs, and the other rows that have bounds.
void choose_rows(const QpProgram& program, const Problem& problem, CondensedProblem& condensed) {
  std::vector<int> rows = program.input_rows();
  for (int i = 0; i < std::ssize(program.roles()); ++i) {
    if (program.roles()[i].kind != RowKind::input &&
        (is_finite(problem.lower()[i]) || is_finite(problem.upper()[i])))
      rows.push_back(i);
  }
  for (const int i : rows) {
    if (has_moving_bounds(program, program.roles()[i]))
      condensed.moving.push_back(static_cast<int>(condensed.rows.size()));
    condensed.rows.push_back(i);
    condensed.lower.push_back(problem.lower()[i]);
    condensed.upper.push_back(problem.upper()[i]);
    condensed.weight.push_back(problem.weight()[i]);
  }
  const std::size_t entries = rows.size() + program.dimensions().outputs;
  condensed.lower.resize(entries, -kInfinity);
  condensed.upper.resize(entries, kInfinity);
  condensed.weight.resize(entries, kInfinity);
}

}  // namespace

std::shared_ptr<const CondensedProblem> condense(const QpProgram& program, int slice,
                                                 const double* tuning, bool with_prediction) {
  const TuningLayout at(program.dimensions());
  const ControllerModel model = program.model();
  if (model.response == FreeResponse::none &&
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

  const Index p = model.d.outputs;
  const MatrixXd first_outputs =
      product(MatrixXd::Map(model.first_output_maps + slice * p * shape.columns, shape.columns, p)
                  .topRows(scaled.columns)
                  .transpose(),
              g + refinement);
  condensed->stride = padded(static_cast<int>(count + p));
  condensed->gain = AlignedArray(condensed->stride * probe.readings());
  for (int j = 0; j < probe.readings(); ++j)
    condensed->gain_starts.push_back(j * condensed->stride);
  condensed->compliance = AlignedArray(condensed->stride * (count + p));
  for (Index k = 0; k < count; ++k) condensed->scale.push_back(scaled.scale[rows[k]]);
  condensed->scale.resize(count + p, 1);
  for (Index j = 0; j < forces.cols(); ++j) {
    double* column = j < probe.readings()
                         ? &condensed->gain[j * condensed->stride]
                         : &condensed->compliance[(j - probe.readings()) * condensed->stride];
    const auto size_of = [&](const MatrixXd& z) {
      return z.col(j).cwiseQuotient(Eigen::VectorXd::Map(scaled.scale.data(), shape.rows)).norm();
    };
    if (!(size_of(correction) <= kMaxCorrection * size_of(rough))) return nullptr;
    for (Index k = 0; k < count; ++k) column[k] = rough(rows[k], j) + correction(rows[k], j);
    std::ranges::copy(first_outputs.col(j), column + count);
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
    CondensedCacheEntry& entry = entries_[job];
    const int bank = banks[job / d.regions];
    const auto serves = [&](const CondensedCacheEntry& held) {
      return held.bank == bank &&
             std::ranges::equal(held.tuning, std::span(own, TuningLayout(d).size));
    };
    if (serves(entry)) continue;
    if (job >= d.regions && serves(entries_[job - d.regions])) {
      entry = entries_[job - d.regions];
      continue;
    }
    CondensedCacheEntry fresh{bank, {own, own + TuningLayout(d).size}, {}};
    for (int slice = 0; slice < d.slices; ++slice)
      fresh.slices.push_back(condense(*program_, (bank * d.regions + region) * d.slices + slice,
                                      own, with_predictions_));
    entry = std::move(fresh);
  }
}

void Condenser::locate_frames() {
  const int regions = view_->model.d.regions;
  for (int job = 0; job < std::ssize(entries_); ++job)
    frames_.push_back(Loop(*view_, job / regions).frame(job % regions));
}

const std::shared_ptr<const CondensedProblem>* Condenser::problem(int job) const {
  const auto& condensed =
      entries_[job].slices[view_->batch.jobs[job].matrix % view_->model.d.slices];
  return condensed && *frames_[job].blended == 0 ? &condensed : nullptr;
}

void Condenser::write(int job, const double* unbounded) const {
  std::copy_n(unbounded, view_->model.d.outputs, frames_[job].first_outputs);
}

void Condenser::read(int job, const CondensedProblem& problem,
                     const CondensedInputs& inputs) const {
  const Frame& own = frames_[job];
  std::copy_n(own.readings(), reading_count(view_->model.d), inputs.readings);
  const Formulation formulation(view_->model, own);
  for (const int k : problem.moving) {
    const Formulation::Term term = formulation.row_term(program_->roles()[problem.rows[k]]);
    inputs.lower[k] = term.lower;
    inputs.upper[k] = term.upper;
  }
}

}  // namespace deepcgs::detail
