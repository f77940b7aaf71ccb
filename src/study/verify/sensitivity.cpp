#include "src/study/verify/sensitivity.hpp"

#include <fmt/format.h>

#include <bit>

#include "src/base/linear_algebra.hpp"
#include "src/study/statistics/points.hpp"
#include "src/study/statistics/sobol_indices.hpp"

namespace deepcgs::detail {
namespace {

/// A factor of the design. Each loop of a group has a number, its role, and the roles 0 and 1 are A
/// and B.
struct Factor {
  enum Kind { kLaw, kFile, kNoise };

  std::string name;
  Kind kind;
  Eigen::Index draw;
  int role_of_first;
  int role_of_total;  ///< Differs from role_of_first only for a correlated value.
};

std::vector<Factor> factors_of(const VerifiedLoops& loops) {
  std::vector<Factor> factors;
  int role = 2;
  const auto add = [&](const std::string& name, Factor::Kind kind, Eigen::Index draw, int roles) {
    factors.push_back({name, kind, draw, role, role + roles - 1});
    role += roles;
  };
  for (const Eigen::Index k : loops.lawful_draws())
    add(loops.laws().draws[k].name, Factor::kLaw, k, loops.laws().is_correlated(k) ? 2 : 1);
  if (loops.laws().file) add("draws", Factor::kFile, 0, 1);
  if (loops.has_noise()) add("noise", Factor::kNoise, 0, 1);
  return factors;
}

class SaltelliDesign {
 public:
  SaltelliDesign(const VerifiedLoops& loops, std::int64_t groups)
      : laws_(loops.laws()), factors_(factors_of(loops)), groups_(groups) {
    const Eigen::Index count = std::ssize(laws_.draws);
    // With a file of draws, the last axis of A and of B picks a row of the file.
    const Eigen::Index axes = count + (laws_.file ? 1 : 0);
    for (Eigen::MatrixXd& half : halves_) half.resize(axes, groups);
    for (std::int64_t group = 0; group < groups; ++group) {
      const Eigen::VectorXd point =
          sobol_point(laws_.seed, 2 * axes, static_cast<std::uint32_t>(group));
      for (int k = 0; k < 2; ++k) {
        auto own = halves_.at(k).col(group);
        own = point.segment(k * axes, axes);
        own.head(count) = laws_.correlated(own.head(count).unaryExpr(&normal_quantile));
      }
    }
    const Eigen::MatrixXd identity = Eigen::MatrixXd::Identity(count, count);
    correlation_ = laws_.correlation.size() > 0 ? laws_.correlation : identity;
    precision_ = count > 0 ? solve_definite(correlation_, identity) : identity;
  }

  const std::vector<Factor>& factors() const { return factors_; }

  // With correlations these are Kucherenko's indices. For the first-order index, the factor takes
  // B's value, and the other factors follow according to their regression on it. For the total
  // index, the other factors stay fixed, and only the factor's residual from its regression on them
  // is taken from B.
  GivenRun loop(std::int64_t index) const {
    const auto role = static_cast<int>(index / groups_);
    const std::int64_t group = index % groups_;
    const Eigen::Index count = correlation_.rows();
    int noise = role == 1 ? 1 : 0;
    int row = noise;
    Eigen::VectorXd normals = halves_.at(noise).col(group).head(count);
    const Eigen::VectorXd change = (halves_[1] - halves_[0]).col(group).head(count);
    for (const Factor& factor : factors_) {
      if (role != factor.role_of_first && role != factor.role_of_total) continue;
      const Eigen::Index k = factor.draw;
      if (factor.kind != Factor::kLaw)
        (factor.kind == Factor::kNoise ? noise : row) = 1;
      else if (role == factor.role_of_first)
        normals += change[k] * correlation_.col(k);
      else
        normals[k] += precision_.col(k).dot(change) / precision_(k, k);
    }
    const double place =
        laws_.file ? halves_.at(row)(count, group) * static_cast<double>(laws_.file->values.rows())
                   : 0;
    return {kAnalyses[VerifyPlan::kSensitivity],
            laws_.values_at(normals, static_cast<Eigen::Index>(place)), 2 * group + noise};
  }

 private:
  const MonteCarloPlan& laws_;
  std::vector<Factor> factors_;
  std::int64_t groups_;
  std::array<Eigen::MatrixXd, 2> halves_;  ///< A and B, with a column for each group.
  Eigen::MatrixXd correlation_;
  Eigen::MatrixXd precision_;
};

/// `values` has a row for each group, and a column for each role.
Verdict indices_of(const Eigen::ArrayXXd& values, const std::vector<Factor>& factors,
                   std::string& note) {
  std::vector<Eigen::Index> whole;
  for (Eigen::Index group = 0; group < values.rows(); ++group) {
    if (values.row(group).allFinite()) whole.push_back(group);
  }
  Verdict indices = Verdict::object();
  const bool enough = std::ssize(whole) >= kFewestGroups / 2;
  if (std::ssize(whole) < values.rows()) {
    note = fmt::format(
        "{} of {} loops failed or gave it no finite value. {}", (!values.isFinite()).count(),
        values.size(),
        enough
            ? fmt::format("Their groups are left out whole, so the indices describe the other {} "
                          "of {} groups.",
                          whole.size(), values.rows())
            : "Too few are left for indices.");
  }
  if (!enough) return indices;
  const Eigen::ArrayXXd kept = values(whole, Eigen::all);
  const SobolEstimator estimator(kept.col(0), kept.col(1));
  if (!estimator.varies()) {
    note = note.empty() ? "It does not vary." : note + " In those it does not vary.";
    return indices;
  }
  for (const Factor& factor : factors) {
    const SobolIndex first = estimator.first(kept.col(factor.role_of_first));
    const SobolIndex total = estimator.total(kept.col(factor.role_of_total));
    indices[factor.name] = {{"first", first.value},
                            {"total", total.value},
                            {"first_interval", first.interval},
                            {"total_interval", total.interval}};
  }
  return indices;
}

}  // namespace

std::int64_t loops_in_group(const VerifiedLoops& loops) {
  return factors_of(loops).back().role_of_total + 1;
}

// A block of 2ⁿ Sobol points is balanced by itself. Allowing a second block of half that size
// wastes less of the budget, and loses little balance.
std::int64_t balanced_groups(std::int64_t most) {
  const auto power = static_cast<std::int64_t>(std::bit_floor(static_cast<std::uint64_t>(most)));
  return std::max(power + (most & power / 2), kFewestGroups);
}

void add_sensitivities(VerifiedLoops& loops, std::int64_t groups, Verdict& verdict) {
  const SaltelliDesign design(loops, groups);
  Eigen::ArrayXXd values(groups, loops_in_group(loops));
  const std::int64_t first =
      loops.run(values.size(), [&](std::int64_t index) { return design.loop(index); });
  verdict["sensitivity"] = Verdict::object();
  verdict["sensitivity_notes"] = Verdict::object();
  for (std::size_t metric = 0; metric < loops.metrics().size(); ++metric) {
    for (Eigen::Index k = 0; k < values.size(); ++k) values(k) = loops.metric(first + k, metric);
    std::string note;
    verdict["sensitivity"][loops.metrics()[metric]] = indices_of(values, design.factors(), note);
    if (!note.empty()) verdict["sensitivity_notes"][loops.metrics()[metric]] = note;
  }
}

}  // namespace deepcgs::detail
