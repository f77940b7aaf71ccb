#include "src/study/verify/subset_simulation.hpp"

#include <algorithm>
#include <climits>
#include <numeric>

namespace deepcgs::detail {
namespace {

/// A level keeps about one in this many of the previous level's samples, and each kept sample
/// starts a chain of this length.
constexpr int kChainLength = 10;
/// Fewer chains than these would say little about the next level.
constexpr std::int64_t kFewestChains = 30;
/// The budget is planned to reach this probability, or a hundredth of the allowed one if that is
/// less. Any budget that remains is used to go up to two decades further.
constexpr double kPlannedProbability = 1e-7;
/// The acceptance rate at which chains mix best, as Papaioannou and others found.
constexpr double kBestAcceptance = 0.44;
/// The steps are split into this many blocks. One move in this many changes the noise in only one
/// block, with twice the step size.
constexpr int kNoiseBlocks = 4;

struct Sample {
  double margin;
  std::int64_t run;
  /// The plain draw that the sample descends from, which gave the initial noise.
  std::int64_t ancestor;
  Eigen::VectorXd normals{};  ///< Empty until a chain starts from the sample.
  std::vector<NoiseMove> moves{};
};

class SubsetSimulation {
 public:
  SubsetSimulation(VerifiedLoops& loops, std::size_t part, std::int64_t first, std::int64_t count)
      : loops_(loops), part_(part), draws_(static_cast<double>(count)) {
    for (std::int64_t run = first; run < first + count; ++run)
      level_.push_back({loops.margin_of_part(run, part), run, run});
  }

  Estimate run(std::size_t first_part, std::int64_t budget, double allowed) {
    const double planned = std::min(kPlannedProbability, allowed / 100);
    double bound = 1;  // Every level contains all the failures, so its probability bounds theirs.
    while (probability_ > planned / 100) {
      const double levels = std::max(std::log10(probability_ / planned) - 1, 2.0);
      const std::int64_t chains = std::max(
          static_cast<std::int64_t>(static_cast<double>(budget) / levels) / (kChainLength - 1),
          kFewestChains);
      const double threshold = next_threshold(chains);
      if (threshold < 0 || chains * (kChainLength - 1) > budget) break;
      std::erase_if(level_, [&](const Sample& own) { return own.margin > threshold; });
      probability_ *= static_cast<double>(level_.size()) / size_;
      bound = std::min(bound, interval_of_level()[1]);
      run_chains(chains, threshold);
      budget -= chains * (kChainLength - 1);
    }
    std::erase_if(level_, [&](const Sample& own) {
      return own.margin >= 0 || loops_.least_margin(own.run, first_part, part_) < 0;
    });
    if (level_.empty()) return {0, {0, bound}};
    probability_ *= static_cast<double>(level_.size()) / size_;
    const Interval interval = interval_of_level();
    return {probability_, {interval[0], std::min(interval[1], bound)}};
  }

 private:
  /// Returns the margin that defines the next level. It is negative if this level already has
  /// enough failures, or if tied margins leave no lower level.
  double next_threshold(std::int64_t chains) {
    std::vector<double> margins(level_.size());
    std::ranges::transform(level_, margins.begin(), &Sample::margin);
    std::ranges::sort(margins);
    const double quantile = margins[std::min(chains, std::ssize(margins) / kChainLength)];
    if (quantile < margins[margins.size() / 2]) return quantile;
    const auto tied = std::ranges::lower_bound(margins, quantile);
    return tied == margins.begin() ? -1 : tied[-1];
  }

  // The estimate is a sum with one term for each plain draw, which counts that draw's descendants.
  // The terms are nearly independent, so their variance captures all the correlation within and
  // between levels (Chan and Lai, 2013). With few ancestors, the interval has few degrees of
  // freedom.
  Interval interval_of_level() const {
    std::map<std::int64_t, double> shares;
    for (const Sample& own : level_) shares[own.ancestor] += 1 / static_cast<double>(level_.size());
    double squares = 0;
    for (const auto& [ancestor, share] : shares) squares += share * share;
    const double variance = std::max(squares - 1 / draws_, 0.0);
    const double reach = student_reach(std::max(1 / squares - 1, 1.0)) * std::sqrt(variance);
    // The estimate is unbiased, so its logarithm is too low by half its variance.
    return {probability_ * std::exp(-reach),
            std::min(probability_ * std::exp(reach + variance / 2), 1.0)};
  }

  /// Returns the standard deviation of each normal number among the chains' starts, which scales
  /// the moves of that number.
  static Eigen::ArrayXd spreads_of(const std::vector<Sample>& starts) {
    Eigen::ArrayXXd all(starts.front().normals.size(), starts.size());
    for (Eigen::Index k = 0; k < all.cols(); ++k) all.col(k) = starts[k].normals;
    const Eigen::ArrayXd means = all.rowwise().mean();
    return (all.colwise() - means).square().rowwise().mean().sqrt().max(0.02).min(1);
  }

  // Each number x becomes √(1 − s²) x + s · fresh. This preserves the normal distribution in any
  // number of dimensions, so a move is accepted whenever it stays within the level.
  Sample moved(Sample sample, const Eigen::ArrayXd& spreads, std::int64_t run,
               bool in_block) const {
    const Eigen::ArrayXd shares = (step_ * spreads).min(1);
    sample.normals = (1 - shares.square()).sqrt() * sample.normals.array() +
                     shares * normals_of_run(loops_.laws(), run).array();
    if (!loops_.has_noise()) return sample;
    // Rounding to three decimals keeps the summary's text short.
    const double share = std::ceil(1000 * std::min((in_block ? 2 : 1) * step_, 1.0)) / 1000;
    NoiseMove move{static_cast<std::uint32_t>(run), INT_MIN, INT_MAX, share};
    if (in_block) {
      const int length = (loops_.setup().scenario.steps + kNoiseBlocks - 1) / kNoiseBlocks;
      const Random random{loops_.laws().seed, move.draw};
      move.first =
          length * static_cast<int>(kNoiseBlocks * random.uniform(Stream::verification, 1, 0));
      move.last = move.first + length - 1;
    }
    sample.moves.push_back(move);
    return sample;
  }

  void run_chains(std::int64_t count, double threshold) {
    const MonteCarloPlan& laws = loops_.laws();
    std::vector<Sample> chains;
    for (std::int64_t k = 0; k < count; ++k) {
      Sample& start = chains.emplace_back(level_[k * std::ssize(level_) / count]);
      if (start.normals.size() == 0) start.normals = normals_of_run(laws, start.ancestor);
    }
    const Eigen::ArrayXd spreads = spreads_of(chains);
    level_ = chains;
    for (int turn = 1; turn < kChainLength; ++turn) {
      const auto in_block = [&](std::int64_t k) {
        return loops_.has_noise() && (k + turn) % kNoiseBlocks == 0;
      };
      std::vector<Sample> proposed;
      const std::int64_t first = loops_.used();
      loops_.run(count, [&](std::int64_t k) {
        const Sample& own =
            proposed.emplace_back(moved(chains[k], spreads, first + k, in_block(k)));
        return GivenRun{kChainAnalysis, laws.values_at(laws.correlated(own.normals), 0),
                        own.ancestor, own.moves};
      });
      double accepted = 0;
      double counted = 0;
      for (std::int64_t k = 0; k < count; ++k) {
        proposed[k].run = first + k;
        proposed[k].margin = loops_.margin_of_part(first + k, part_);
        const bool within = proposed[k].margin <= threshold;
        counted += in_block(k) ? 0 : 1;
        accepted += within && !in_block(k) ? 1 : 0;
        if (within) chains[k] = std::move(proposed[k]);
      }
      step_ = std::min(step_ * std::exp(accepted / counted - kBestAcceptance), 4.0);
      level_.insert(level_.end(), chains.begin(), chains.end());
    }
    size_ = static_cast<double>(level_.size());
  }

  VerifiedLoops& loops_;
  std::size_t part_;
  double draws_;
  std::vector<Sample> level_;
  double size_ = draws_;  ///< The number of samples in the level before any were removed.
  double probability_ = 1;
  double step_ = 0.6;
};

}  // namespace

Eigen::VectorXd normals_of_run(const MonteCarloPlan& laws, std::int64_t run) {
  Eigen::VectorXd normals(laws.draws.size());
  const Random random{laws.seed, static_cast<std::uint32_t>(run)};
  for (int k = 0; k < normals.size(); ++k) normals[k] = random.normal(Stream::verification, 0, k);
  return normals;
}

Estimate simulate_subsets(VerifiedLoops& loops, std::size_t first_part, std::size_t part,
                          std::int64_t first, std::int64_t count, std::int64_t budget,
                          double allowed) {
  return SubsetSimulation(loops, part, first, count).run(first_part, budget, allowed);
}

}  // namespace deepcgs::detail
