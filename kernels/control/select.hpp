#pragma once

// Select-DPC (Näf, Moffat, Eising and Dörfler): a step keeps the columns of the Hankel matrix that
// are nearest to the loop's trajectory, and holds the others at zero. That trajectory is the past
// window followed by the rest of the last plan. The distance is the ℓ1 norm of the difference, with
// each channel in its standard deviations. It covers the rows of the matrix that are samples, so an
// output with no weight and no bound counts only by its past.

#include "kernels/control/formulate.hpp"
#include "kernels/control/local_model.hpp"

namespace deepcgs::detail {

class ColumnSelection {
 public:
  DEEPCGS_HD ColumnSelection(const ControllerModel& model, const LocalModel& local,
                             const Frame& frame, const MatrixView& matrix)
      : model_(model),
        d_(model.d),
        local_(local),
        matrix_(matrix),
        rows_(sample_rows(model)),
        trajectory_(frame.selection),
        factors_(trajectory_ + padded(rows_)) {}

  /// Removes the columns that are not selected from a problem that has been written. The team
  /// synchronises before it reads the problem.
  template <class Team>
  DEEPCGS_HD void apply(const Team& team, const StepInputs& given, const Problem& problem) const {
    write_trajectory(team, given);
    // The columns have no linear cost, so that array holds their distances for the moment.
    double* distances = problem.linear() + problem.rows;
    const Offset stride = padded(static_cast<int>(problem.rows));
    for (const int j : team.indices(matrix_.columns)) {
      distances[j] = problem.is_removed(static_cast<int>(problem.rows) + j)
                         ? kInfinity
                         : smaller(kVast, distance(matrix_.a + j * stride));
    }
    team.sync();
    const Cut cut = find_cut(team, distances);
    team.sync();
    for (const int j : team.indices(matrix_.columns)) {
      if (cut.keeps(distances[j], j))
        distances[j] = 0;
      else
        Formulation::removed().store(problem, static_cast<int>(problem.rows) + j);
    }
  }

 private:
  /// A threshold on the distance. It keeps every column within `near`, and also those within `far`
  /// whose index is below `tied`.
  struct Cut {
    double near;
    double far;
    int tied;

    DEEPCGS_HD bool keeps(double distance, int column) const {
      return distance <= (column < tied ? far : near);
    }
  };

  /// Returns the number of rows that hold samples. These rows come first in the matrix.
  DEEPCGS_HD static int sample_rows(const ControllerModel& model) {
    const Dimensions& d = model.d;
    int rows = d.t_ini * (d.inputs + d.outputs) + d.horizon * d.inputs;
    for (int c = 0; c < d.outputs; ++c) rows += model.first_output_rows[c] >= 0 ? d.horizon : 0;
    return rows;
  }

  /// Returns the trajectory's value for a row, in the user's units.
  DEEPCGS_HD double sample(const StepInputs& given, RowRole role) const {
    const int c = role.channel;
    const int next = smaller(role.time + 1, d_.horizon - 1);
    const int last = d_.t_ini - 1;
    switch (role.kind) {
      case RowKind::past_input:
        return given.u_ini[role.time * d_.inputs + c];
      case RowKind::past_output:
        return given.y_ini[role.time * d_.outputs + c];
      case RowKind::input:
        if (model_.measured[c] != 0) return given.expected_input(d_, role.time, c);
        return given.last_plan != nullptr ? given.last_plan[next * d_.inputs + c]
                                          : given.u_ini[last * d_.inputs + c];
      default:
        return given.last_prediction != nullptr ? given.last_prediction[next * d_.outputs + c]
                                                : given.y_ini[last * d_.outputs + c];
    }
  }

  /// Writes the trajectory as a column of the equilibrated matrix, and each row's weight in the
  /// distance.
  template <class Team>
  DEEPCGS_HD void write_trajectory(const Team& team, const StepInputs& given) const {
    for (const int i : team.indices(padded(rows_))) {
      trajectory_[i] = factors_[i] = 0;
      if (i >= rows_) continue;
      const RowRole role = model_.roles[i];
      const bool is_output = role.kind == RowKind::past_output || role.kind == RowKind::output;
      const int k = role.channel + (is_output ? d_.inputs : 0);
      const double origin = is_output && model_.relative[role.channel] != 0
                                ? given.y_ini[(d_.t_ini - 1) * d_.outputs + role.channel]
                                : local_.mean(k);
      const double unit = local_.unit(k) * matrix_.scale[i];
      const double value = (sample(given, role) - origin) / unit;
      if (!is_finite(value)) continue;
      trajectory_[i] = value;
      factors_[i] = unit / local_.deviation(k);
    }
    team.sync();
  }

  /// Separate sums let a CPU use its vector instructions.
  DEEPCGS_HD double distance(const double* column) const {
    constexpr int kSums = padded(1);
    double sums[kSums] = {};
    for (int i = 0; i < rows_; i += kSums) {
      for (int k = 0; k < kSums; ++k)
        sums[k] += factors_[i + k] * fabs(column[i + k] - trajectory_[i + k]);
    }
    double total = 0;
    for (const double sum : sums) total += sum;
    return total;
  }

  template <class Team>
  DEEPCGS_HD int count_kept(const Team& team, const double* distances, const Cut& cut) const {
    int count = 0;
    for (const int j : team.indices(matrix_.columns)) count += cut.keeps(distances[j], j) ? 1 : 0;
    return static_cast<int>(team.sum(count));
  }

  /// Finds the cut by bisection on the distance, and then on the index among columns that tie. Of
  /// those, the first ones are kept.
  template <class Team>
  DEEPCGS_HD Cut find_cut(const Team& team, const double* distances) const {
    double near = -1;
    double far = 0;
    for (const int j : team.indices(matrix_.columns))
      far = larger(far, is_finite(distances[j]) ? distances[j] : 0);
    far = team.max(far);
    int kept = count_kept(team, distances, {far, far, 0});
    while (kept > d_.selected) {
      const double middle = near < 0 ? 0 : near + (far - near) / 2;
      if (middle == near || middle == far) break;
      const int count = count_kept(team, distances, {middle, middle, 0});
      (count < d_.selected ? near : far) = middle;
      if (count >= d_.selected) kept = count;
    }
    int too_few = 0;
    int enough = matrix_.columns;
    while (kept > d_.selected) {
      const int middle = (too_few + enough) / 2;
      const int count = count_kept(team, distances, {near, far, middle});
      (count < d_.selected ? too_few : enough) = middle;
      if (count >= d_.selected) kept = count;
    }
    return {near, far, enough};
  }

  const ControllerModel& model_;
  const Dimensions& d_;
  const LocalModel& local_;
  const MatrixView& matrix_;
  int rows_;
  double* trajectory_;
  double* factors_;
};

/// Writes the problem of a frame that has been filled from `given`.
template <class Team>
DEEPCGS_HD void write_problem(const Team& team, const ControllerModel& model,
                              const LocalModel& local, const StepInputs& given, const Frame& frame,
                              const Shape& shape, const MatrixView& matrix,
                              const Problem& problem) {
  Formulation(model, frame).write(team, shape, matrix.columns, problem, given.column_weights);
  if (model.d.selected > 0)
    ColumnSelection(model, local, frame, matrix).apply(team, given, problem);
}

}  // namespace deepcgs::detail
