#pragma once

// Au and Beck's subset simulation. A small probability is a product of larger ones: of each level
// of the margin, given the one before. Markov chains sample each level.

#include "src/study/statistics/distributions.hpp"
#include "src/study/verify/loops.hpp"

namespace deepcgs::detail {

struct Estimate {
  double probability = 0;  ///< It is 0 if no failure was seen.
  Interval interval{0, 1};
};

/// The independent normal numbers behind the drawn values of a plain draw, or behind a chain's
/// move.
Eigen::VectorXd normals_of_run(const MonteCarloPlan& laws, std::int64_t run);

/// The probability that a part fails while those from `first_part` up to it hold. It starts from
/// the `count` plain draws that begin with the run `first`, and spends at most `budget` further
/// loops. It goes on down to probabilities well below the allowed one.
Estimate simulate_subsets(VerifiedLoops& loops, std::size_t first_part, std::size_t part,
                          std::int64_t first, std::int64_t count, std::int64_t budget,
                          double allowed);

}  // namespace deepcgs::detail
