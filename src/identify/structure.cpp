#include "src/identify/structure.hpp"

#include <algorithm>

#include "kernels/base/interrupt.hpp"
#include "src/identify/response.hpp"

namespace deepcgs::detail {
namespace {

constexpr int kLongestOrder = 64;
/// The most coefficients for each output. The cost of a fit is cubic in their number, and that of a
/// control step is linear.
constexpr int kMostCoefficients = 260;
/// Placing the edges of the regions takes hundreds of fits, so it uses at most this many
/// coefficients.
constexpr int kMostCuttingCoefficients = 60;
constexpr int kLeastSamplesEach = 5;
/// Edges lie among this many quantiles of the signal.
constexpr int kBins = 24;
/// The least gain in held-out loss that justifies a larger ridge, and each further region. The loss
/// is a logarithm, so these are fractions of the error.
constexpr double kRidgeGain = 0.02;
constexpr double kRegionGain = 0.02;

int coefficients_of(const StandardisedLog& log, int order) {
  return OneStep{log.inputs, log.outputs, order}.size();
}

/// Returns twice the negative log-likelihood, up to a constant.
double deviance(const Eigen::MatrixXd& errors, int size, double count) {
  const double value = count * (errors.row(size - 1).array() + Structure().ridge).log().sum();
  return is_finite(value) ? value : kInfinity;
}

/// Returns edges at quantiles of the signal. Each lies halfway between two distinct samples, so
/// that rounding cannot move a sample across it.
std::vector<double> quantile_edges(const StandardisedLog& log, Signal signal,
                                   const std::vector<int>& rows) {
  std::vector<double> values;
  values.reserve(rows.size());
  for (const int row : rows) values.push_back(log.signal_before(signal, row));
  std::ranges::sort(values);
  constexpr double kDistinctFraction = 1e-6;
  const double distinct = kDistinctFraction * (values.back() - values.front());
  std::vector<double> edges;
  for (std::size_t bin = 1; bin < kBins; ++bin) {
    const auto next =
        std::ranges::upper_bound(values, values[bin * values.size() / kBins] + distinct);
    if (next == values.end()) break;
    const double edge = (next[-1] + *next) / 2;
    if (edges.empty() || edge > edges.back()) edges.push_back(edge);
  }
  return edges;
}

/// Returns a table whose entry (first, last) is the deviance of one predictor that is fitted to the
/// bins from `first` to `last` − 1.
Eigen::MatrixXd deviances_of_runs(const StandardisedLog& log, const Partition& bins,
                                  const std::vector<int>& rows, int order) {
  std::vector<Moments> parts;
  for (const std::vector<int>& own : bins.sort(log, rows)) parts.push_back(log.moments(order, own));
  const int size = coefficients_of(log, order);
  Eigen::MatrixXd table =
      Eigen::MatrixXd::Constant(bins.regions() + 1, bins.regions() + 1, kInfinity);
  for (int first = 0; first < bins.regions(); ++first) {
    poll_interrupt();
    Moments sums = log.moments(order, {});
    for (int last = first + 1; last <= bins.regions(); ++last) {
      sums.add(parts[last - 1]);
      if (sums.count() < kLeastSamplesEach * size) continue;
      // The errors are raised to those expected on fresh data. Otherwise small regions would look
      // best.
      const double optimism = (sums.count() + size) / (sums.count() - size);
      table(first, last) =
          deviance(optimism * sums.errors_by_size(order, Structure().ridge), size, sums.count());
    }
  }
  return table;
}

/// Returns the maximum-likelihood partitions into 2, 3, ... regions, found by dynamic programming.
/// The list ends when the data allow no more regions.
std::vector<Partition> best_cuts(const StandardisedLog& log, Signal signal, int order) {
  const std::vector<int> rows = log.rows_for(order);
  const Partition bins{signal, quantile_edges(log, signal, rows)};
  const Eigen::MatrixXd runs = deviances_of_runs(log, bins, rows, order);
  const int count = bins.regions();
  Eigen::VectorXd best = runs.row(0);  // The least deviance of the bins before each index.
  std::vector<Partition> cuts(count + 1, {signal});
  std::vector<Partition> found;
  for (int regions = 2; regions <= kMostRegions; ++regions) {
    for (int last = count; last > 0; --last) {
      best[last] = kInfinity;
      for (int first = 1; first < last; ++first) {
        if (!(best[first] + runs(first, last) < best[last])) continue;
        best[last] = best[first] + runs(first, last);
        cuts[last] = cuts[first];
        cuts[last].edges.push_back(bins.edges[first - 1]);
      }
    }
    if (!is_finite(best[count])) break;
    found.push_back(cuts[count]);
  }
  return found;
}

}  // namespace

int longest_order(const StandardisedLog& log) {
  const auto fits = [&](int order) {
    const auto rows = std::ssize(log.rows_for(order));
    const int size = coefficients_of(log, order);
    return rows >= Offset{kLeastSamplesEach} * size &&
           (order == 1 || (size <= kMostCoefficients && 2 * rows >= std::ssize(log.ages)));
  };
  int order = 0;
  while (order < kLongestOrder && fits(order + 1)) ++order;
  return order;
}

Eigen::VectorXd akaike_criteria(const StandardisedLog& log, std::span<const int> rows,
                                int longest) {
  const Moments sums = log.moments(longest, rows);
  const Eigen::MatrixXd errors = sums.errors_by_size(longest, Structure().ridge);
  Eigen::VectorXd criteria(longest);
  for (int order = 1; order <= longest; ++order) {
    const int size = coefficients_of(log, order);
    criteria[order - 1] =
        deviance(errors, size, sums.count()) +
        2 * size * log.outputs * sums.count() / std::max(sums.count() - size - 1, 1.0);
  }
  return criteria;
}

int choose_order(const StandardisedLog& log, const Partition& partition, int longest) {
  const auto enough_for = [&](int order) {
    return std::ranges::all_of(
        partition.sort(log, log.rows_for(order)), [&](const std::vector<int>& rows) {
          return std::ssize(rows) >= Offset{kLeastSamplesEach} * coefficients_of(log, order);
        });
  };
  while (longest > 1 && !enough_for(longest)) longest -= 1 + longest / 8;
  Eigen::VectorXd criteria = Eigen::VectorXd::Zero(longest);
  for (const std::vector<int>& rows : partition.sort(log, log.rows_for(longest)))
    criteria += akaike_criteria(log, rows, longest);
  return 1 + static_cast<int>(std::ranges::min_element(criteria) - criteria.begin());
}

Structure with_ridge(Structure structure, const Validation& validation) {
  double least = validation.loss(structure);
  for (const double ridge : {1e-7, 1e-5, 1e-4, 1e-3}) {
    const Structure other{structure.order, ridge, structure.partition};
    if (const double loss = validation.loss(other); loss < least - kRidgeGain) {
      least = loss;
      structure = other;
    }
  }
  return structure;
}

std::vector<SignalTrial> try_signals(const StandardisedLog& log, const Validation& validation,
                                     const Structure& single, const std::vector<Signal>& signals,
                                     int regions, int order) {
  // Limit the coefficients, so that every region has enough data to fit them.
  const int most =
      std::min<int>(kMostCuttingCoefficients,
                    static_cast<int>(log.ages.size()) / (kLeastSamplesEach * (kMostRegions + 2)));
  int cutting_order = single.order;
  const int dead = std::max(
      dead_time(single.fit(log, log.rows_for(single.order)).front(), log) - log.known_dead_time(),
      0);
  while (order == 0 && cutting_order > dead + 2 && coefficients_of(log, cutting_order) > most)
    --cutting_order;
  const double usual = validation.loss(single);
  std::vector<SignalTrial> trials;
  for (const Signal signal : signals) {
    std::optional<Structure> best;
    double least = kInfinity;
    for (const Partition& cut : best_cuts(log, signal, cutting_order)) {
      if (regions > 0 && cut.regions() != regions) continue;
      const Structure tried{cutting_order, Structure().ridge, cut};
      if (const double loss = validation.loss(tried) + kRegionGain * cut.regions();
          !best || loss < least) {
        least = loss;
        best = tried;
      }
    }
    if (!best) continue;
    if (order == 0) best->order = choose_order(log, best->partition, validation.longest_order());
    trials.push_back({signal, *best, std::exp(validation.loss(*best) - usual)});
  }
  std::ranges::stable_sort(trials, {}, [](const SignalTrial& trial) {
    return is_nan(trial.error_ratio) ? kInfinity : trial.error_ratio;
  });
  return trials;
}

}  // namespace deepcgs::detail
