#include "src/control/setup/constraints.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>

namespace deepcgs::detail {
namespace {

/// Writes one constraint into its block.
class FlatConstraint {
 public:
  FlatConstraint(const Dimensions& d, int index, const std::string& where, double* block)
      : d_(d), at_(d), index_(index), where_(where), block_(block) {}

  void write(const Constraint& given) const {
    double* next = block_;
    for (const ConstraintPart& part : kConstraintParts) {
      if (part.channels != Channels::stages)
        next = write_coefficients(part, (given.*part.member).matrix(), next);
    }
    if (std::all_of(block_, next, [](double value) { return value == 0; }))
      refuse("has no coefficient other than 0; give u, du, y or error");
    if (!(given.penalty > 0))
      refuse(fmt::format("has the penalty {}, which must be above 0; infinity makes it hard",
                         given.penalty));
    block_[at_.penalty] = given.penalty;
    if (d_.horizon > 0) write_bounds(given);
  }

 private:
  [[noreturn]] void refuse(const std::string& problem) const {
    throw OptionError("constraints", fmt::format("entry {} (from 0) {}", index_, problem), where_);
  }

  /// A single coefficient is not repeated for all the channels, since a list that is too short by
  /// mistake would then constrain their sum.
  double* write_coefficients(const ConstraintPart& part, const Eigen::MatrixXd& given,
                             double* to) const {
    const bool of_inputs = is_of_inputs(part.channels);
    const int size = of_inputs ? d_.inputs : d_.outputs;
    if (!given.allFinite())
      refuse(fmt::format("has a coefficient in {} that is not finite", part.name));
    if (given.size() == 1 && given(0) == 0) return to + size;
    if (std::min(given.rows(), given.cols()) > 1)
      refuse(
          fmt::format("has a matrix as {}; give one constraint for each of its rows", part.name));
    if (given.size() != size) {
      refuse(fmt::format("has {} coefficients in {}, but needs one for each of the {} {}",
                         given.size(), part.name, size, of_inputs ? "inputs" : "outputs"));
    }
    return std::copy_n(given.data(), size, to);
  }

  std::vector<int> stages_of(const Constraint& given) const {
    std::vector<int> stages(given.stages.empty() ? d_.horizon : 0);
    std::iota(stages.begin(), stages.end(), 0);
    for (const int stage : given.stages) {
      if (stage < -d_.horizon || stage >= d_.horizon) {
        refuse(
            fmt::format("names the stage {}, but the stages count from 0 to {}, or from -{} to -1",
                        stage, d_.horizon - 1, d_.horizon));
      }
      const int time = stage < 0 ? stage + d_.horizon : stage;
      if (std::ranges::count(stages, time) > 0)
        refuse(fmt::format("names the stage {} twice", time));
      stages.push_back(time);
    }
    return stages;
  }

  double bound_at(const Values& bound, const char* name, int place, int stages) const {
    const Eigen::MatrixXd& given = bound.matrix();
    if (given.size() != 1 && (given.size() != stages || std::min(given.rows(), given.cols()) > 1)) {
      refuse(fmt::format("has {} values in {}; give one, or one for each of its {} stages",
                         given.size(), name, stages));
    }
    return given(given.size() == 1 ? 0 : place);
  }

  void write_bounds(const Constraint& given) const {
    const std::vector<int> stages = stages_of(given);
    const auto count = static_cast<int>(stages.size());
    for (int k = 0; k < count; ++k) {
      const double low = block_[at_.low + stages[k]] = bound_at(given.low, "low", k, count);
      const double high = block_[at_.high + stages[k]] = bound_at(given.high, "high", k, count);
      if (!(low <= high && low < kInfinity && high > -kInfinity))
        refuse(fmt::format("has low {} and high {} at the stage {}, which leaves no value", low,
                           high, stages[k]));
    }
  }

  const Dimensions& d_;
  ConstraintLayout at_;
  int index_;
  const std::string& where_;
  double* block_;
};

}  // namespace

int most_constraints(const std::vector<Tuning>& tunings) {
  std::size_t most = 0;
  for (const Tuning& tuning : tunings) most = std::max(most, tuning.constraints.size());
  return static_cast<int>(most);
}

void append_constraints(const Constraints& constraints, const Dimensions& d,
                        const std::string& where, std::vector<double>& flat) {
  const ConstraintLayout at(d);
  for (int index = 0; index < std::max<Offset>(d.constraints, std::ssize(constraints)); ++index) {
    flat.insert(flat.end(), at.penalty, 0);
    flat.push_back(kInfinity);
    flat.insert(flat.end(), d.horizon, -kInfinity);
    flat.insert(flat.end(), d.horizon, kInfinity);
    if (index < std::ssize(constraints))
      FlatConstraint(d, index, where, &flat[flat.size() - at.size]).write(constraints[index]);
  }
}

}  // namespace deepcgs::detail
