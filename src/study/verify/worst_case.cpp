#include "src/study/verify/worst_case.hpp"

#include <algorithm>
#include <bit>
#include <numeric>

#include "src/study/statistics/points.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::int64_t kMostCoveringPoints = 1 << 14;
/// The population is sized for about this many generations, and the search ends after this many
/// without progress.
constexpr std::int64_t kGenerations = 40;
constexpr std::int64_t kSmallestPopulation = 6;
constexpr std::int64_t kLargestPopulation = 200;
constexpr double kCrossover = 0.9;
/// A population has converged once it is narrower than this fraction of the box's side.
constexpr double kConvergedWidth = 1e-6;

std::vector<Eigen::Index> ranking_of(const Eigen::VectorXd& margins) {
  std::vector<Eigen::Index> order(margins.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](Eigen::Index k) { return margins[k]; });
  return order;
}

/// A point of the search is a column. It has an entry for each value with a distribution, as a
/// fraction of that value's range.
class WorstCaseSearch {
 public:
  explicit WorstCaseSearch(VerifiedLoops& loops)
      : loops_(loops), laws_(loops.laws()), axes_(loops.lawful_draws()), sampler_(laws_.seed, 1) {}

  /// Runs points that cover the box, each with its own noise and its own row of any file of draws.
  /// Returns the run number of the first.
  std::int64_t cover(std::int64_t count) {
    const auto axes = static_cast<int>(axes_.size());
    const bool has_few_corners = axes < 30 && std::int64_t{1} << axes <= count / 4;
    const std::int64_t corners = axes == 0         ? 0
                                 : has_few_corners ? std::int64_t{1} << axes
                                                   : count / 4;
    covering_.resize(axes, count);
    const std::int64_t first = loops_.used();
    return loops_.run(count, [&](std::int64_t k) {
      auto point = covering_.col(k);
      point = sobol_point(laws_.seed, axes, static_cast<std::uint32_t>(k));
      for (int axis = 0; axis < axes && k >= count - corners; ++axis)
        point[axis] =
            has_few_corners ? static_cast<double>(k >> axis & 1) : std::round(point[axis]);
      return at(
          point,
          {"", laws_.values_at(Eigen::VectorXd::Zero(std::ssize(laws_.draws)), loops_.file_row(k)),
           first + k});
    });
  }

  /// Runs differential evolution on one part's margin. Every trial keeps the noise of the worst
  /// loop so far, and any values that it took from a file.
  void evolve(std::size_t part, std::int64_t first_covering, std::int64_t budget) {
    const GivenRun worst = loops_.worst_of_part(part).loop;
    const auto margins_of = [&](std::int64_t first, Eigen::Index count) -> Eigen::VectorXd {
      return Eigen::VectorXd::NullaryExpr(
          count, [&](Eigen::Index k) { return loops_.margin_of_part(first + k, part); });
    };
    const auto evaluate = [&](const Eigen::MatrixXd& points) {
      budget -= points.cols();
      return margins_of(
          loops_.run(points.cols(), [&](std::int64_t k) { return at(points.col(k), worst); }),
          points.cols());
    };
    const auto has_ended = [&] { return std::isinf(loops_.worst_of_part(part).value); };
    if (has_ended()) return;
    std::vector<Eigen::Index> best = ranking_of(margins_of(first_covering, covering_.cols()));
    best.resize(std::clamp(std::min(budget / kGenerations, 10 * covering_.rows() + 20),
                           kSmallestPopulation, kLargestPopulation));
    Eigen::MatrixXd population = covering_(Eigen::all, best);
    for (Eigen::Index axis = 0; axis < population.rows(); ++axis) {
      const double fraction = laws_.draws[axes_[axis]].law.fraction_of(worst.drawn[axes_[axis]]);
      population(axis, population.cols() - 1) = std::clamp(fraction, 0.0, 1.0);
    }
    Eigen::VectorXd margins = evaluate(population);
    for (int idle = 0; budget >= population.cols() && idle < kGenerations && !has_ended(); ++idle) {
      if ((population.rowwise().maxCoeff() - population.rowwise().minCoeff()).maxCoeff() <
          kConvergedWidth)
        return;
      const Eigen::MatrixXd trials = trials_from(population, ranking_of(margins));
      const Eigen::VectorXd found = evaluate(trials);
      if (found.minCoeff() < margins.minCoeff()) idle = 0;
      for (Eigen::Index k = 0; k < found.size(); ++k) {
        if (found[k] > margins[k]) continue;
        margins[k] = found[k];
        population.col(k) = trials.col(k);
      }
    }
  }

 private:
  GivenRun at(const Eigen::VectorXd& point, GivenRun loop) const {
    loop.analysis = kAnalyses[VerifyPlan::kWorstCase];
    loop.recorded = false;
    for (Eigen::Index axis = 0; axis < point.size(); ++axis)
      loop.drawn[axes_[axis]] = laws_.draws[axes_[axis]].law.across(point[axis]);
    return loop;
  }

  /// Each member moves towards one of the best fifth, and by the difference of two others. A move
  /// beyond the box is clipped to its boundary, where many worst cases lie.
  Eigen::MatrixXd trials_from(const Eigen::MatrixXd& population,
                              const std::vector<Eigen::Index>& ranking) {
    const Eigen::Index size = population.cols();
    Eigen::MatrixXd trials = population;
    for (Eigen::Index k = 0; k < size; ++k) {
      const Eigen::Index leader = ranking[sampler_.below(size / 5 + 1)];
      const Eigen::Index one = sampler_.below(size);
      const Eigen::Index other = (one + 1 + sampler_.below(size - 1)) % size;
      const Eigen::VectorXd change =
          (0.5 + 0.5 * sampler_.uniform()) * (population.col(leader) - population.col(k) +
                                              population.col(one) - population.col(other));
      const Eigen::Index surely = sampler_.below(change.size());
      for (Eigen::Index axis = 0; axis < change.size(); ++axis) {
        if (axis == surely || sampler_.uniform() < kCrossover)
          trials(axis, k) = std::clamp(population(axis, k) + change[axis], 0.0, 1.0);
      }
    }
    return trials;
  }

  VerifiedLoops& loops_;
  const MonteCarloPlan& laws_;
  std::vector<Eigen::Index> axes_;
  Sampler sampler_;
  Eigen::MatrixXd covering_;
};

}  // namespace

void search_worst_cases(VerifiedLoops& loops, std::int64_t budget) {
  const std::int64_t end = loops.used() + budget;
  WorstCaseSearch search(loops);
  if (loops.lawful_draws().empty()) {
    // Only the rows of a file, and the noise, are left to try.
    const DrawFile* file = loops.laws().file.get();
    search.cover(loops.has_noise() ? budget : std::min(budget, file->values.rows()));
    return;
  }
  const std::int64_t first = search.cover(std::min(budget / 3, kMostCoveringPoints));
  const auto count = static_cast<std::int64_t>(loops.parts());
  for (std::int64_t k = 0; k < count; ++k)
    search.evolve(k, first, (end - loops.used()) / (count - k));
}

}  // namespace deepcgs::detail
