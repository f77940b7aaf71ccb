#pragma once

// Every option of a controller, stated once. Validation, the study reader, the cache keys, the
// Python binding and its signatures are all loops over this table. An option's type and default
// are those of the public member that its row points to.

#include <array>
#include <string>
#include <variant>
#include <vector>

#include "deepcgs/errors.hpp"
#include "deepcgs/options.hpp"
#include "kernels/control/layout.hpp"

namespace deepcgs::detail {

/// What must be rebuilt when an option changes. Each of the first three scopes also rebuilds those
/// after it.
enum class Scope {
  /// The Bank, which holds the data sorted by region and trend.
  bank,
  /// The matrices of the optimisation problem.
  program,
  /// The solver and its workspace.
  batch,
  /// Nothing is rebuilt, so the loops of one batch may differ in the option.
  loop,
  /// The option says where to compute. A study takes it from its caller, and not from its file.
  process,
};

/// The numbers that an option admits. NaN is never among them.
struct Range {
  double least = -kInfinity;
  double most = kInfinity;
  bool above = false;  ///< Whether `least` itself is excluded.
  bool finite = false;

  bool holds(double value) const;
  /// Returns the range in words, such as "finite and at least 0".
  std::string describe() const;
};

inline bool is_weight(Channels c) {
  return c == Channels::input_weight || c == Channels::output_weight;
}
inline bool is_of_inputs(Channels c) {
  return c == Channels::inputs || c == Channels::input_weight;
}

/// An enumeration, with its names in the order of its values.
struct Choice {
  void* value;
  int (*get)(const void*);
  void (*set)(void*, int);
  std::vector<std::string> names;
};

/// Indices of outputs, or of inputs if the option's `channels` says so.
using Indices = std::vector<int>;
using Constraints = std::vector<Constraint>;

/// A row of the table, bound to one object's member.
struct Option {
  const char* name;
  std::variant<double*, int*, bool*, Values*, Indices*, Choice, Constraints*> place;
  Range range;
  Scope scope;
  const char* meaning;
  Channels channels = Channels::none;
  int TuningLayout::*offset = nullptr;  ///< Where a tuning's option lies in its flat form.
  bool required = false;
};

using Options = std::vector<Option>;

/// Combines one function for each type into a visitor for Option::place.
template <class... Functions>
struct Overloaded : Functions... {
  using Functions::operator()...;
};
template <class... Functions>
Overloaded(Functions...) -> Overloaded<Functions...>;

/// A member of Constraint that holds numbers, with what its entries refer to.
struct ConstraintPart {
  const char* name;
  Values Constraint::*member;
  Channels channels;
};
inline constexpr std::array<ConstraintPart, 6> kConstraintParts = {{
    {"u", &Constraint::u, Channels::inputs},
    {"du", &Constraint::du, Channels::inputs},
    {"y", &Constraint::y, Channels::outputs},
    {"error", &Constraint::error, Channels::outputs},
    {"low", &Constraint::low, Channels::stages},
    {"high", &Constraint::high, Channels::stages},
}};

/// Returns the options that shape the data and the program.
Options structure_options(ControllerOptions& options);
/// Returns the options that adapt DeePC and ARX MPC to a real plant.
Options deepc_options(ControllerOptions& options);
Options tuning_options(Tuning& tuning);
Options solver_options(SolverSettings& settings);
/// Returns the options that only RoKDeePC or Koopman MPC reads.
Options baseline_options(ControllerOptions& options);
/// Returns the five groups above, in that order.
Options controller_options(ControllerOptions& options);
/// Returns the options for switching between regions, which are the same in every region.
Options switching_options(Schedule& schedule);

/// Returns the names of the group's options that differ from their defaults.
std::vector<std::string> changed_options(ControllerOptions options,
                                         Options (*group)(ControllerOptions&));

/// Returns an option's value as text, at full precision.
std::string text_of(const Option& option);
/// Returns a cache key, which is equal for two sets of options exactly if they agree on every
/// option of this scope.
std::string key_of(const Options& options, Scope scope);

/// An InputError in parts, so that a study can point to the key at fault.
struct OptionError : InputError {
  /// `where` is the region or the instance, if there are several.
  OptionError(const std::string& name, const std::string& problem, const std::string& where = "")
      : InputError((where.empty() ? "" : where + ": ") + name + " " + problem),
        name(name),
        problem(problem),
        where(where) {}

  // These strings are stored as standard exceptions, because copying one never throws.
  std::runtime_error name;
  std::runtime_error problem;
  std::runtime_error where;
};

inline constexpr std::array kMethodNames = {"deepc-gs", "deepc", "rokdeepc", "koopman", "arx"};

/// The options that play no part in ARX MPC, which has no g.
inline constexpr std::array kOptionsOfG = {"lambda_g", "lambda_y",       "lambda_u",
                                           "norm",     "u_past_weights", "y_past_weights"};

/// Returns the method that the options ask for. Regulariser::causal is another name for
/// Method::arx.
inline Method method_of(const ControllerOptions& options) {
  return options.regulariser == Regulariser::causal ? Method::arx : options.method;
}

inline bool has_column_weights(const ControllerOptions& options) {
  const Eigen::MatrixXd& weights = options.column_weights.matrix();
  return weights.size() != 1 || weights(0) != 1;
}
/// Whether Accuracy::fast changes how steps are solved. The splitting penalises all columns alike.
inline bool has_fast_steps(const ControllerOptions& options) {
  return options.regulariser != Regulariser::projection && options.select_columns == 0 &&
         !has_column_weights(options);
}
/// Throws an OptionError for the option `name`, unless the method's g has one entry for each column
/// of the data.
void require_own_columns(const ControllerOptions& options, const char* name);

/// Throws InputError unless the index is from 0 to count − 1.
void require_index(int index, int count, const std::string& subject, const char* things);
/// Returns `count` flags, of which those that `indices` lists are set.
std::vector<int> flags_of(const Indices& indices, int count, const std::string& subject,
                          const char* things);

/// Throws OptionError for a value that is out of range, as do the two overloads below.
void validate(const Options& options, const std::string& where = "");
void validate(SolverSettings settings);
/// Checks everything but the tuning, whose sizes depend on the data. flatten() checks the tuning.
void validate(ControllerOptions options);

}  // namespace deepcgs::detail
