#include "src/sim/experiment.hpp"

#include <fmt/format.h>

#include "kernels/base/interrupt.hpp"
#include "kernels/sim/loop_step.hpp"

namespace deepcgs::detail {

Record run_experiment(const Plant& plant, const Experiment& experiment) {
  const auto inputs = static_cast<int>(plant.input_names.size());
  const auto outputs = static_cast<int>(plant.output_names.size());
  Record record{Eigen::MatrixXd(experiment.samples, inputs),
                Eigen::MatrixXd(experiment.samples, outputs)};
  std::vector<double> x = experiment.state;
  std::vector<double> u(inputs);
  std::vector<double> y(outputs);
  u.insert(u.end(), experiment.signals.begin(), experiment.signals.end());
  PlantBatch batch{1,
                   static_cast<int>(x.size()),
                   static_cast<int>(u.size()),
                   outputs,
                   static_cast<int>(plant.parameters.size()),
                   experiment.sample_time,
                   plant.parameters.data(),
                   u.data(),
                   x.data(),
                   y.data()};
  std::shared_ptr<void> own_state;
  batch.own_state = &own_state;
  int ending = kRunning;
  batch.endings = &ending;
  for (int sample = 0; sample < experiment.samples; ++sample) {
    for (int c = 0; c < inputs; ++c) {
      const double fraction =
          experiment.random.uniform(Stream::excitation, sample / experiment.hold, c);
      record.u(sample, c) = u[c] =
          experiment.low[c] + fraction * (experiment.high[c] - experiment.low[c]);
    }
    batch.starting = sample == 0;
    batch.step = sample;
    plant.step_on_cpu(batch);
    poll_interrupt();
    if (ending > kPlanExhausted) {
      throw InputError(
          fmt::format("the plant ended with the status {} after {} samples of an open-loop "
                      "experiment; docs/equations.md says what that means",
                      kEndingNames.at(ending), sample));
    }
    for (int c = 0; c < outputs; ++c) {
      if (!(std::abs(y[c]) < kDivergence)) {
        throw InputError(
            fmt::format("the plant diverged after {} samples of an open-loop experiment; "
                        "give it smaller inputs or fewer samples (in a study, data.amplitude and "
                        "data.samples), or use a log of it under feedback (data.files)",
                        sample));
      }
      record.y(sample, c) = y[c];
    }
  }
  return record;
}

std::string sample_time_fault(const Plant& plant, double sample_time) {
  constexpr double kRoundedFraction = 1e-9;
  if (plant.sample_time == 0 || std::abs(sample_time / plant.sample_time - 1) < kRoundedFraction)
    return "";
  return fmt::format("is {:g} s, but the plant steps by {:g} s; leave it out", sample_time,
                     plant.sample_time);
}

void add_output_noise(std::vector<Record>& records, const std::vector<double>& deviations,
                      Random random, Stream stream) {
  int sample = 0;
  for (Record& record : records) {
    for (Eigen::Index row = 0; row < record.y.rows(); ++row, ++sample) {
      for (int c = 0; c < record.y.cols(); ++c) {
        if (deviations[c] != 0)
          record.y(row, c) += deviations[c] * random.normal(stream, sample, c);
      }
    }
  }
}

}  // namespace deepcgs::detail
