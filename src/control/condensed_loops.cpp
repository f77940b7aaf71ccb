#include "src/control/condensed_loops.hpp"

#include <algorithm>

namespace deepcgs::detail {

CondensedLoops::CondensedLoops(const Program& program, const SolverSettings& settings, int loops)
    : program_(&program), settings_(settings) {
  const Dimensions& d = program.dimensions();
  for (int lane = 0; lane < loops * d.regions; ++lane)
    lanes_.push_back({{}, {}, CondensedSolver(d, program.matrices()->shape().rows)});
}

void CondensedLoops::set_tunings(std::span<const double> tunings) {
  const Dimensions& d = program_->dimensions();
  const auto loops = static_cast<int>(tunings.size() / LoopTuning::size(d));
  for (int index = 0; index < loops * d.regions; ++index) {
    const int region = index % d.regions;
    const double* own =
        LoopTuning{&tunings[index / d.regions * LoopTuning::size(d)], d}.region(region);
    Lane& lane = lanes_[index];
    if (std::ranges::equal(lane.tuning, std::span(own, TuningLayout(d).size))) continue;
    lane.tuning.assign(own, own + TuningLayout(d).size);
    lane.solver.forget();
    if (index >= d.regions && lanes_[index - d.regions].tuning == lane.tuning) {
      lane.slices = lanes_[index - d.regions].slices;
      continue;
    }
    lane.slices.clear();
    for (int slice = 0; slice < d.slices; ++slice)
      lane.slices.push_back(CondensedProgram::of(*program_, region * d.slices + slice, own));
  }
}

void CondensedLoops::restart() {
  for (Lane& lane : lanes_) lane.solver.forget();
}

bool CondensedLoops::begin_step(const ControlView& view, int loops) {
  const Dimensions& d = view.program.d;
  const int weights = TuningLayout(d).weights;
  bool posed = false;
  for (int loop = 0; loop < loops; ++loop) {
    BeginStep{view}(
        SerialTeam{}, loop, [&](int region, int slice, const Situation& now) -> const double* {
          Lane& lane = lanes_[loop * d.regions + region];
          const CondensedProgram* condensed = lane.slices[slice].get();
          const bool own_weights = std::equal(now.weights, now.weights + weights, now.limits);
          if (condensed != nullptr && own_weights &&
              lane.solver.solve(*condensed, view.program, now, settings_))
            return lane.solver.rows();
          posed = true;
          return nullptr;
        });
  }
  return posed;
}

}  // namespace deepcgs::detail
