#include "src/study/config/monte_carlo.hpp"

#include <algorithm>

#include "src/study/statistics/distributions.hpp"
#include "src/study/statistics/points.hpp"

namespace deepcgs::detail {

bool MonteCarloPlan::redraws_data() const {
  return std::ranges::any_of(data_noise, [](double deviation) { return deviation != 0; });
}

Eigen::VectorXd MonteCarloPlan::correlated(const Eigen::VectorXd& normals) const {
  return mixing.size() > 0 ? mixing.lazyProduct(normals).eval() : normals;
}

// The rows of a file repeat, since a speed probe may ask for more draws than the study has.
Eigen::RowVectorXd MonteCarloPlan::values_at(const Eigen::VectorXd& normals,
                                             Eigen::Index row) const {
  Eigen::RowVectorXd values(draws.size());
  for (Eigen::Index k = 0; k < values.size(); ++k) {
    const Draw& draw = draws[k];
    values[k] = draw.column ? file->values(row % file->values.rows(), *draw.column)
                            : draw.law.at(normals[k]);
  }
  return values;
}

Eigen::RowVectorXd MonteCarloPlan::sample(Random random) const {
  const Eigen::Index count = std::ssize(draws);
  Eigen::VectorXd normals(count);
  if (sampling == kRandom) {
    for (Eigen::Index k = 0; k < count; ++k)
      normals[k] = random.normal(draws[k].stream, 0, draws[k].channel);
  } else {
    normals = sampling == kSobol ? sobol_point(random.seed, count, random.draw)
                                 : Eigen::VectorXd(hypercube->col(random.draw % runs));
    for (double& value : normals) value = normal_quantile(value);
  }
  Eigen::RowVectorXd values = values_at(correlated(normals), random.draw);
  // An independent uniform value comes straight from a uniform number, so that stored studies keep
  // their draws.
  for (Eigen::Index k = 0; k < count && sampling == kRandom; ++k) {
    const Draw& draw = draws[k];
    if (draw.law.kind != Law::kUniform || draw.column || is_correlated(k)) continue;
    values[k] =
        draw.law.centre + draw.law.spread * (2 * random.uniform(draw.stream, 0, draw.channel) - 1);
  }
  return values;
}

}  // namespace deepcgs::detail
