// One step as a QP in the form that general solvers take. Its variables are, in order:
//
//   the planned inputs, for a method that has no g;
//   g, or else the solver's own variables;
//   the rows z, which equality constraints tie to the variables above;
//   for each soft bound or ℓ1 term, a slack variable for the distance that it penalises.

#include <fmt/format.h>

#include "src/control/methods/query_poser.hpp"

namespace deepcgs::detail {
namespace {

/// The most entries in P and A together. At this limit they take 4 GB.
constexpr double kMostStandardEntries = 5e8;

class StandardForm {
 public:
  StandardForm(const QpProgram& program, const PosedQuery& query)
      : program_(program),
        shape_(program.matrices()->shape()),
        poser_(program),
        data_(shape_.problem_size()),
        problem_{data_.data(), shape_.stride(), shape_.rows},
        frame_(poser_.pose(query, problem_)),
        a_(program.matrix(query.matrix)),
        basis_(program.basis(query.matrix)),
        inputs_(poser_.model().response == FreeResponse::none ? 0
                                                              : std::ssize(program.input_rows())),
        // With a basis, the columns have only their squared penalty, which write_basis() adds.
        coordinates_(shape_.rows + (basis_.size() > 0 ? 0 : static_cast<int>(a_.cols()))) {
    if (basis_.size() > 0) a_ = product(a_, basis_.transpose());
  }

  StandardQp write() {
    for (int i = 0; i < shape_.rows; ++i) {
      if (!is_finite(problem_.linear()[i]) ||
          !(problem_.lower()[i] < kInfinity && problem_.upper()[i] > -kInfinity))
        throw InputError(
            "u_ini, y_ini, reference, forecast or signals holds a value that is not finite");
    }
    allocate();
    qp_.constant = problem_.constant();
    write_equalities();
    if (basis_.size() > 0) write_basis();
    for (int i = 0; i < coordinates_; ++i) {
      write_cost(i);
      if (problem_.is_penalised(i)) write_bounds(i);
    }
    return std::move(qp_);
  }

 private:
  Eigen::Index place_of(int i) const {
    return inputs_ + (i < shape_.rows ? a_.cols() + i : i - shape_.rows);
  }
  bool is_soft(int i) const { return is_finite(problem_.weight()[i]); }
  bool is_pinned(int i) const { return problem_.lower()[i] == problem_.upper()[i]; }

  void allocate() {
    Eigen::Index variables = next_distance_ = inputs_ + a_.cols() + shape_.rows;
    Eigen::Index rows = inputs_ + shape_.rows;
    for (int i = 0; i < coordinates_; ++i) {
      if (!problem_.is_penalised(i)) continue;
      variables += is_soft(i) ? 1 : 0;
      rows += !is_soft(i)                                                             ? 1
              : is_pinned(i) || !is_finite(problem_.upper()[i] - problem_.lower()[i]) ? 2
                                                                                      : 3;
    }
    if (static_cast<double>(variables) * static_cast<double>(variables + rows) >
        kMostStandardEntries) {
      throw InputError(
          fmt::format("the program has {} variables and {} rows, which are too many for dense "
                      "matrices; set max_columns",
                      variables, rows));
    }
    qp_ = {Eigen::MatrixXd::Zero(variables, variables), Eigen::VectorXd::Zero(variables),
           Eigen::MatrixXd::Zero(rows, variables), Eigen::VectorXd::Zero(rows),
           Eigen::VectorXd::Zero(rows)};
  }

  /// Returns the index of a new row with those bounds.
  Eigen::Index add_row(double lower, double upper) {
    qp_.l[next_row_] = lower;
    qp_.u[next_row_] = upper;
    return next_row_++;
  }

  void write_equalities() {
    qp_.A.block(0, inputs_, shape_.rows, a_.cols()) = a_;
    for (int i = 0; i < shape_.rows; ++i) qp_.A(add_row(0, 0), place_of(i)) = -1;
    for (Eigen::Index k = 0; k < inputs_; ++k) {
      const Eigen::Index c = k % program_.dimensions().inputs;
      const Eigen::Index row = add_row(frame_.origin[c], frame_.origin[c]);
      qp_.A(row, k) = 1;
      qp_.A(row, place_of(program_.input_rows()[k])) = -frame_.unit[c];
    }
  }

  /// λ_g penalises all of g except its component in the span of the basis's free columns.
  void write_basis() {
    const double curvature = 2 * frame_.tuning[TuningLayout(program_.dimensions()).lambda_g];
    auto block = qp_.P.topLeftCorner(a_.cols(), a_.cols());
    if (frame_.free_columns > 0) block = -curvature * gram_of(basis_.leftCols(frame_.free_columns));
    block.diagonal().array() += curvature;
  }

  void write_cost(int i) {
    const Eigen::Index place = place_of(i);
    qp_.q[place] = problem_.linear()[i];
    qp_.P(place, place) = problem_.diagonal()[i];
    for (int k = 1; k <= shape_.bandwidth && i + k < shape_.rows; ++k)
      qp_.P(place, place + k) = qp_.P(place + k, place) = problem_.band(k)[i];
  }

  void write_bounds(int i) {
    const double lower = problem_.lower()[i];
    const double upper = problem_.upper()[i];
    if (!is_soft(i)) {
      qp_.A(add_row(lower, upper), place_of(i)) = 1;
      return;
    }
    const Eigen::Index distance = next_distance_++;
    qp_.q[distance] = problem_.weight()[i];
    const auto add_side = [&](double least, double most, double sign) {
      const Eigen::Index row = add_row(least, most);
      qp_.A(row, place_of(i)) = 1;
      qp_.A(row, distance) = sign;
    };
    if (is_finite(lower)) add_side(lower, kInfinity, 1);
    if (is_finite(upper)) add_side(-kInfinity, upper, -1);
    if (!is_pinned(i)) qp_.A(add_row(0, kInfinity), distance) = 1;
  }

  const QpProgram& program_;
  const Shape& shape_;
  QueryPoser poser_;
  std::vector<double> data_;
  Problem problem_;
  Frame frame_;
  Eigen::MatrixXd a_;
  Eigen::MatrixXd basis_;
  Eigen::Index inputs_;
  int coordinates_;
  StandardQp qp_;
  Eigen::Index next_row_ = 0;
  Eigen::Index next_distance_ = 0;
};

}  // namespace

std::optional<StandardQp> QpProgram::standard_qp(const PosedQuery& query) const {
  return StandardForm(*this, query).write();
}

}  // namespace deepcgs::detail
