#include "src/control/setup/column_weights.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "src/base/linear_algebra.hpp"

namespace deepcgs::detail {
namespace {

constexpr const char* kName = "column_weights";

/// The number of columns is checked only if the weights remove some. A slice that had too few to
/// begin with has already caused a warning.
void check_slice(const Dimensions& d, const double* weights, int columns,
                 const std::string& where) {
  const auto all = Eigen::ArrayXd::Map(weights, columns);
  if (!(all >= 0).all()) throw OptionError(kName, "must all be at least 0, and not NaN", where);
  if (const Eigen::Index kept = all.isFinite().count(); kept < columns)
    require_enough_columns(d, kept, kName, "leaves", where);
}

/// Returns the first rows of the windows that are nearest to the one that starts at row `centre`.
/// `samples` are those of the slice, standardised.
std::vector<int> nearest_windows(const Bank& bank, const WindowSet& slice,
                                 const Eigen::MatrixXd& samples, int centre) {
  const Dimensions& d = bank.d;
  std::vector<std::pair<double, int>> distances;
  for (const int time : slice.times) {
    double distance = 0;
    for (int k = 0; k < slice.channels(); ++k) {
      const auto difference = samples.col(k).segment(time, slice.depth).array() -
                              samples.col(k).segment(centre, slice.depth).array();
      const bool relative = k >= d.inputs && bank.relative[k - d.inputs] != 0;
      distance += (difference - (relative ? difference[d.t_ini - 1] : 0)).abs().sum();
    }
    distances.emplace_back(distance, time);
  }
  std::ranges::nth_element(distances, distances.begin() + d.selected);
  std::vector<int> nearest(d.selected);
  for (int k = 0; k < d.selected; ++k) nearest[k] = distances[k].second;
  std::ranges::sort(nearest);
  return nearest;
}

/// Returns the RMS of the inputs of some windows along the direction in which they vary least, in
/// standard deviations.
double least_excitation(const WindowSet& slice, const Eigen::MatrixXd& samples,
                        const std::vector<int>& times) {
  const Eigen::MatrixXd gram = hankel_gram(samples.leftCols(slice.inputs), times, slice.depth);
  const double least = symmetric_eigensystem(gram, false).values.minCoeff();
  return std::sqrt(std::max(least, 0.0) / static_cast<double>(times.size()));
}

}  // namespace

void require_enough_columns(const Dimensions& d, Eigen::Index columns, const char* name,
                            const char* verb, const std::string& where) {
  const Eigen::Index least = Eigen::Index{d.inputs} * (d.t_ini + d.horizon) + d.t_ini;
  if (columns >= least) return;
  throw OptionError(
      name,
      fmt::format(
          "{} {}, but a plan needs at least inputs · (t_ini + horizon) + t_ini = {} columns", verb,
          columns, least),
      where);
}

std::string doubt_of_selection(const Bank& bank, const WindowSet& slice) {
  constexpr int kTrials = 12;
  // Noise on the logged inputs gives any selection full rank. A selection is therefore poor if its
  // excitation is below one per cent, unless that of all the columns is not much larger.
  constexpr double kLeastExcitation = 0.01;
  constexpr double kLeastFraction = 0.1;
  if (bank.d.selected == 0 || bank.d.selected >= slice.columns()) return "";
  const Eigen::MatrixXd samples = standardised(slice.samples);
  const double least =
      std::min(kLeastExcitation, kLeastFraction * least_excitation(slice, samples, slice.times));
  int poor = 0;
  for (int trial = 0; trial < kTrials; ++trial) {
    const int centre = slice.times[(2 * trial + 1) * slice.times.size() / kTrials / 2];
    const std::vector<int> nearest = nearest_windows(bank, slice, samples, centre);
    poor += least_excitation(slice, samples, nearest) < least ? 1 : 0;
  }
  if (poor == 0) return "";
  return fmt::format(
      "the {} columns that select_columns keeps are not persistently exciting at {} of {} points "
      "of the data, so a loop may settle away from its set point there; select more columns, or "
      "record inputs that change more often",
      bank.d.selected, poor, kTrials);
}

std::vector<double> weights_of_bank(const Bank& bank, const Eigen::MatrixXd& given) {
  const auto slices = static_cast<int>(bank.slices.size());
  const Offset total = bank.first_column(slices);
  if (given.size() != total || std::min(given.rows(), given.cols()) > 1) {
    throw OptionError(
        kName,
        fmt::format("has {} values, but needs one for each of the {} columns of {}", given.size(),
                    total, slices > 1 ? "all the Hankel matrices" : "the Hankel matrix"));
  }
  for (int slice = 0; slice < slices; ++slice) {
    check_slice(bank.d, given.data() + bank.first_column(slice), bank.slices[slice].columns(),
                bank.d.regions > 1 ? fmt::format("region {}", slice / bank.d.slices) : "");
  }
  return {given.data(), given.data() + total};
}

std::vector<double> weights_of_slice(const Bank& bank, int slice, const Eigen::VectorXd& given,
                                     const std::string& where) {
  const int columns = bank.slices[slice].columns();
  const bool whole = given.size() == bank.first_column(static_cast<int>(bank.slices.size()));
  if (!whole && given.size() != columns) {
    throw OptionError(
        kName,
        fmt::format("has {} values, but the Hankel matrix for this query has {} columns",
                    given.size(), columns),
        where);
  }
  const double* own = given.data() + (whole ? bank.first_column(slice) : 0);
  check_slice(bank.d, own, columns, where);
  return {own, own + columns};
}

}  // namespace deepcgs::detail
