#include "src/control/methods/step_probe.hpp"

#include <algorithm>

#include "kernels/control/formulate.hpp"

namespace deepcgs::detail {

StepProbe::StepProbe(const QpProgram& program, int slice, const double* tuning, bool constant_terms)
    : model_(program.model()),
      at_(program.readings()),
      shape_(program.matrices()->shape()),
      columns_((*program.matrices())[slice].columns),
      tuning_(tuning, tuning + TuningLayout(model_.d).size),
      data_(shape_.problem_size()),
      storage_(model_) {
  const Dimensions& d = model_.d;
  const ModelLayout at(d, model_.response);
  constants_.assign(model_.constants + slice * at.size, model_.constants + (slice + 1) * at.size);
  model_.constants = constants_.data();
  TuningLayout(d).for_each_entry(SerialTeam{}, [&](TuningKind kind, int i, int channel) {
    if (kind == TuningKind::level) tuning_[i] -= constants_[at.mean + channel];
  });
  const TuningLayout in(d);
  const ConstraintLayout& part = in.in_constraint;
  for (int index = 0; index < d.constraints; ++index) {
    double* own = &tuning_[in.constraint(index)];
    double sum = 0;
    for (int c = 0; c < d.inputs; ++c) sum += own[part.u + c] * constants_[at.mean + c];
    for (int c = 0; c < d.outputs; ++c) sum += own[part.y + c] * constants_[at.mean + d.inputs + c];
    for (int k = part.low; k < part.size; ++k) own[k] -= sum;
  }
  std::fill_n(&constants_[at.mean], d.inputs + d.outputs, 0);
  if (constant_terms) return;
  std::fill_n(&constants_[at.constant], d.outputs, 0);
  std::fill_n(&tuning_[in.u_setpoint], d.inputs, 0);
}

Problem StepProbe::pose(int reading) {
  const Dimensions& d = model_.d;
  std::vector<double> readings(at_.size);
  readings[reading] = 1;
  std::vector<double> reference(&readings[at_.target], &readings[at_.target] + d.outputs);
  reference.insert(reference.begin(), readings.begin() + at_.changes, readings.begin() + at_.shift);
  for (int k = at_.shift - at_.changes - 1; k >= 0; --k) reference[k] += reference[k + d.outputs];
  StepInputs given{readings.data(), &readings[at_.y_ini], reference.data(),
                   tuning_.data(),  tuning_.data(),       &readings[at_.forecast]};
  if (at_.size > at_.shift) given.shift = &readings[at_.shift];
  frame_ = storage_.write(0, given, &readings[at_.load]);
  const Problem problem{data_.data(), shape_.stride(), shape_.rows};
  Formulation(model_, *frame_).write(SerialTeam{}, shape_, columns_, problem);
  return problem;
}

double StepProbe::offset(RowRole role) const {
  const Frame& frame = frame_.value();
  const Formulation formulation(model_, frame);
  const int c = role.channel;
  if (role.kind == RowKind::constraint) return formulation.constraint_origin(role);
  if (role.kind == RowKind::input) return -frame.from_user(0, c);
  if (role.kind == RowKind::output)
    return formulation.output_origin(role.time, c) - frame.from_user(0, model_.d.inputs + c);
  if (role.kind != RowKind::output_rest) return 0;
  return formulation.output_origin(role.time, c) -
         formulation.output_origin(model_.d.horizon - 1, c);
}

}  // namespace deepcgs::detail
