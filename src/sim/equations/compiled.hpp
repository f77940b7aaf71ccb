#pragma once

// A plant's equations, compiled to the lists of instructions that EquationStepper runs.

#include <mutex>
#include <span>

#include "src/sim/equations/listing.hpp"
#include "src/sim/equations/system.hpp"

namespace deepcgs::detail {

class CompiledEquations {
 public:
  /// With `outputs_first`, the outputs are formulas in the states at the start of the sample, as
  /// those of a traced step function are. The `watched` names go to PlantBatch::watched.
  CompiledEquations(const Equations& equations, bool outputs_first,
                    std::vector<std::string> watched = {}, bool instrumented = false);

  /// Returns these equations with add_instruments() applied, and compiles them on the first call.
  /// Returns null if all the states are discrete, since such a plant is not defined between
  /// samples.
  std::shared_ptr<const CompiledEquations> with_instruments() const;

  const Equations& source() const { return source_; }
  /// The names that may be watched. A traced function has none.
  const std::vector<std::string>& defined_names() const { return defined_names_; }
  const std::vector<std::string>& state_names() const { return state_names_; }
  const Listing& listing() const { return *listing_; }
  const std::vector<Delay>& delays() const { return delays_; }

  /// Returns a stepper that points to the host's arrays and has no workspace yet. Its history is
  /// long enough for the delays of every plant in `parameters`, which holds one plant after
  /// another.
  EquationStepper stepper(std::span<const double> parameters, double sample_time) const;
  /// Throws InputError unless the batch has the sizes of these equations.
  void require_sizes(const PlantBatch& batch) const;
  void step_on_cpu(const PlantBatch& batch, double* courses) const;

 private:
  Equations source_;
  bool is_discrete_ = false;
  mutable std::once_flag instrumenting_;
  mutable std::shared_ptr<const CompiledEquations> instrumented_;
  std::vector<std::string> state_names_;
  std::vector<std::string> defined_names_;
  std::vector<std::string> watched_;
  std::vector<Delay> delays_;
  std::optional<Listing> listing_;
  int first_parameter_ = 0;
  int parameters_ = 0;
  int outputs_ = 0;
  int first_course_ = 0;
  int course_count_ = 0;
  int variables_ = 0;
};

}  // namespace deepcgs::detail
