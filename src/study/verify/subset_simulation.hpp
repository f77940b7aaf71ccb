#pragma once

// Au and Beck's subset simulation. A small probability is written as a product of larger ones, each
// the probability that the margin falls below a level, given that it is below the level before.
// Markov chains sample each level.

#include "src/study/statistics/distributions.hpp"
#include "src/study/verify/loops.hpp"

namespace deepcgs::detail {

struct Estimate {
  double probability = 0;  ///< Zero if no failure was seen.
  Interval interval{0, 1};
};

/// The independent normal numbers from which a run computes its drawn values, or a chain its move.
Eigen::VectorXd normals_of_run(const MonteCarloPlan& laws, std::int64_t run);

/// Estimates the probability that `part` fails while the parts from `first_part` to `part` − 1
/// hold. It starts from the `count` plain draws that begin at the run `first`, and spends at most
/// `budget` further loops. It continues to probabilities well below the allowed one.
Estimate simulate_subsets(VerifiedLoops& loops, std::size_t first_part, std::size_t part,
                          std::int64_t first, std::int64_t count, std::int64_t budget,
                          double allowed);

}  // namespace deepcgs::detail
