#pragma once

// A plant's equations as the lists that EquationStepper runs.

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

  /// The same after add_instruments(), which is compiled when it is first asked for. It is null for
  /// a plant whose states are all discrete, as that has no course between its samples.
  std::shared_ptr<const CompiledEquations> with_instruments() const;

  const Equations& source() const { return source_; }
  /// Those that may be watched. A traced function has none.
  const std::vector<std::string>& defined_names() const { return defined_names_; }
  const std::vector<std::string>& state_names() const { return state_names_; }
  const Listing& listing() const { return *listing_; }
  const std::vector<Delay>& delays() const { return delays_; }

  /// With the host's arrays, and with a history that is long enough for plants with those
  /// parameters, one after another. It has no memory yet.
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
