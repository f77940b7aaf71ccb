#include "src/data/window_set.hpp"

#include <fmt/format.h>

#include <cmath>
#include <limits>

#include "src/base/linear_algebra.hpp"
#include "src/options/table.hpp"

namespace deepcgs {

using Eigen::Index;
using Eigen::MatrixXd;

MatrixXd mosaic_hankel(const std::vector<MatrixXd>& signals, int depth) {
  if (depth < 1) throw InputError("depth must be at least 1");
  Index columns = 0;
  for (const MatrixXd& signal : signals) {
    if (signal.cols() != signals.front().cols())
      throw InputError("signals must have the same number of columns");
    columns += std::max<Index>(signal.rows() - depth + 1, 0);
  }
  if (columns == 0)
    throw InputError(fmt::format("no signal has the {} rows that one Hankel column needs", depth));
  const Index width = signals.front().cols();
  MatrixXd matrix(depth * width, columns);
  Index column = 0;
  for (const MatrixXd& signal : signals) {
    for (Index start = 0; start + depth <= signal.rows(); ++start, ++column) {
      for (Index i = 0; i < matrix.rows(); ++i)
        matrix(i, column) = signal(start + i / width, i % width);
    }
  }
  return matrix;
}

MatrixXd hankel(const MatrixXd& signal, int depth) { return mosaic_hankel({signal}, depth); }

namespace detail {
namespace {

void require_finite(const MatrixXd& values, const std::string& name) {
  for (Index i = 0; i < values.size(); ++i) {
    if (std::isfinite(values(i))) continue;
    throw InputError(
        fmt::format("{} holds {} in row {}, column {} (from 0); split the record there", name,
                    values(i), i % values.rows(), i / values.rows()));
  }
}

}  // namespace

std::vector<int> WindowSet::rows_after(int order) const {
  std::vector<int> rows;
  for (const int time : times) {
    for (int row = std::max(time + order, rows.empty() ? 0 : rows.back() + 1); row < time + depth;
         ++row)
      rows.push_back(row);
  }
  return rows;
}

std::string of_record(const std::vector<Record>& records, std::size_t index) {
  return records.size() > 1 ? fmt::format(" of record {}", index) : "";
}

void validate_sizes(const std::vector<Record>& records) {
  if (records.empty()) throw InputError("there are no records of u and y");
  const Record& first = records.front();
  for (std::size_t k = 0; k < records.size(); ++k) {
    const Record& record = records[k];
    const std::string of = of_record(records, k);
    if (record.u.rows() != record.y.rows() ||
        (record.signals.size() > 0 && record.signals.rows() != record.u.rows())) {
      const bool transposed =
          record.u.cols() == record.y.rows() || record.u.rows() == record.y.cols() ||
          (record.u.cols() == record.y.cols() && record.u.cols() > record.u.rows());
      throw InputError(fmt::format(
          "u{} is {}×{} and y is {}×{}, but u, y and any signals need one row for each sample{}",
          of, record.u.rows(), record.u.cols(), record.y.rows(), record.y.cols(),
          transposed ? "; they look transposed, as time must run along the rows" : ""));
    }
    if (record.u.cols() == 0 || record.y.cols() == 0)
      throw InputError(fmt::format("u and y{} need at least one column each", of));
    if (record.u.cols() != first.u.cols() || record.y.cols() != first.y.cols()) {
      throw InputError(
          fmt::format("record {} has {} inputs and {} outputs, but record 0 has {} and {}; time "
                      "must run along the rows",
                      k, record.u.cols(), record.y.cols(), first.u.cols(), first.y.cols()));
    }
  }
}

void validate_records(const std::vector<Record>& records) {
  validate_sizes(records);
  for (std::size_t k = 0; k < records.size(); ++k) {
    require_finite(records[k].u, "u" + of_record(records, k));
    require_finite(records[k].y, "y" + of_record(records, k));
    require_finite(records[k].signals, "signals" + of_record(records, k));
  }
}

void validate_window(int t_ini, int horizon) {
  if (t_ini < 1) throw InputError(fmt::format("t_ini must be at least 1, not {}", t_ini));
  if (horizon < 1) throw InputError(fmt::format("horizon must be at least 1, not {}", horizon));
  if (t_ini > kMaxDepth - horizon)
    throw OptionError("t_ini", fmt::format("+ horizon must be at most {}", kMaxDepth));
}

std::vector<WindowPlace> all_windows(const std::vector<Record>& records, int depth) {
  std::vector<WindowPlace> places;
  for (int record = 0; record < static_cast<int>(records.size()); ++record) {
    for (int start = 0; start + depth <= records[record].u.rows(); ++start)
      places.push_back({record, start});
  }
  return places;
}

WindowSet gather_windows(const std::vector<Record>& records, const std::vector<WindowPlace>& places,
                         int depth) {
  WindowSet set;
  set.inputs = static_cast<int>(records.front().u.cols());
  set.depth = depth;
  WindowPlace last{-1, 0};
  for (const WindowPlace place : places) {
    const int advance =
        place.record == last.record ? std::min(place.start - last.start, depth) : depth;
    set.times.push_back(set.times.empty() ? 0 : set.times.back() + advance);
    last = place;
  }
  const Index outputs = records.front().y.cols();
  set.samples.resize(places.empty() ? 0 : set.times.back() + depth, set.inputs + outputs);
  Index filled = 0;
  for (std::size_t k = 0; k < places.size(); ++k) {
    const Record& record = records[places[k].record];
    for (; filled < set.times[k] + depth; ++filled) {
      const Index row = places[k].start + filled - set.times[k];
      for (Index c = 0; c < set.samples.cols(); ++c) {
        set.samples(filled, c) = c < set.inputs ? record.u(row, c) : record.y(row, c - set.inputs);
      }
    }
  }
  return set;
}

MatrixXd hankel_gram(const MatrixXd& samples, const std::vector<int>& times, int depth) {
  const Index channels = samples.cols();
  MatrixXd gram = MatrixXd::Zero(channels * depth, channels * depth);
  // Short pieces stay in cache, and keep the sliding sums accurate.
  const std::size_t longest = 16 * static_cast<std::size_t>(depth) + 2048;
  for (std::size_t first = 0, last = 1; first < times.size(); first = last++) {
    while (last < times.size() && times[last] == times[last - 1] + 1 && last - first < longest)
      ++last;
    const auto count = static_cast<Index>(last - first);
    for (Index a = 0; a < channels; ++a) {
      for (Index b = 0; b < channels; ++b) {
        for (Index lag = a < b ? 1 : 0; lag < depth; ++lag) {
          const double* left = &samples(times[first] + lag, a);
          const double* right = &samples(times[first], b);
          double sum = Eigen::VectorXd::Map(left, count).dot(Eigen::VectorXd::Map(right, count));
          for (Index j = 0; j + lag < depth; ++j) {
            if (j > 0)
              sum += left[count + j - 1] * right[count + j - 1] - left[j - 1] * right[j - 1];
            const Index row = a * depth + lag + j;
            const Index column = b * depth + j;
            gram(column, row) = gram(row, column) += sum;
          }
        }
      }
    }
  }
  return gram;
}

MatrixXd standardised(const MatrixXd& samples) {
  MatrixXd result = samples;
  for (Index c = 0; c < result.cols() && result.rows() > 0; ++c) {
    auto column = result.col(c);
    const double size = column.cwiseAbs().maxCoeff();
    if (size > 0) column /= size;
    column.array() -= column.mean();
    const double deviation = column.norm() / std::sqrt(static_cast<double>(column.size()));
    column *= deviation > kConstantSignal ? 1 / deviation : 0;
  }
  return result;
}

int rank_from_gram(const Eigen::VectorXd& eigenvalues) {
  // The eigenvalues are squared singular values. Rounding leaves up to this fraction of the largest
  // in a null direction.
  constexpr double kRankFraction = 1e-13;
  return static_cast<int>((eigenvalues.array() > kRankFraction * eigenvalues.maxCoeff()).count());
}

Excitation excitation_of(const WindowSet& windows, int t_ini) {
  Excitation excitation;
  excitation.columns = windows.columns();
  excitation.required_rank = windows.inputs * windows.depth;
  excitation.condition = std::numeric_limits<double>::infinity();
  // T ≥ (m + 1)(L + n) − 1 samples in one record give this many columns.
  const long needed = long{windows.inputs} * (windows.depth + t_ini) + t_ini;
  excitation.samples_needed = std::max(0L, needed - excitation.columns);
  if (excitation.columns == 0) return excitation;
  const MatrixXd inputs = standardised(windows.samples.leftCols(windows.inputs));
  const Eigen::VectorXd values =
      symmetric_eigensystem(hankel_gram(inputs, windows.times, windows.depth), false).values;
  excitation.input_rank = rank_from_gram(values);
  const bool full = excitation.input_rank == excitation.required_rank;
  if (full) excitation.condition = std::sqrt(values.maxCoeff() / values.minCoeff());
  excitation.persistently_exciting = full && excitation.samples_needed == 0;
  return excitation;
}

std::string describe_weakness(const Excitation& excitation) {
  if (excitation.samples_needed > 0) {
    return fmt::format(
        "too little data to be persistently exciting: there are {} Hankel columns and {} are "
        "needed; "
        "record at least {} more samples, or shorten t_ini or horizon",
        excitation.columns, excitation.columns + excitation.samples_needed,
        excitation.samples_needed);
  }
  return fmt::format(
      "the inputs are not persistently exciting: their Hankel matrix has rank {} of {}; "
      "vary every input more richly and independently, or shorten t_ini or horizon",
      excitation.input_rank, excitation.required_rank);
}

}  // namespace detail
}  // namespace deepcgs
