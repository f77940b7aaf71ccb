#include "src/control/loop_batch.hpp"

#include "kernels/task.hpp"

namespace deepcgs::detail {

LoopBatch::LoopBatch(Backend& backend, std::shared_ptr<const Program> program,
                     const SolverSettings& settings, int loops)
    : backend_(&backend),
      program_(std::move(program)),
      roles_(backend, program_->roles()),
      input_rows_(backend, program_->input_rows()),
      relative_(backend, program_->bank().relative),
      signal_sources_(backend, program_->bank().signal_sources),
      lower_(backend, program_->bank().regions.lower),
      upper_(backend, program_->bank().regions.upper),
      span_(backend, program_->bank().regions.span),
      tunings_(backend, loops * LoopTuning::size(program_->dimensions())),
      memories_(backend, std::vector<LoopMemory>(loops)),
      arrays_(backend, loops * LoopArrays::size(program_->dimensions())),
      shortcuts_(backend, static_cast<std::size_t>(loops) * program_->dimensions().regions) {
  const Dimensions& d = program_->dimensions();
  if (const KernelModel* kernel = program_->kernel()) {
    kernel_loops_ = std::make_unique<KernelLoops>(backend, *kernel, loops);
    return;
  }
  solver_ = backend.make_solver(program_->matrices(), settings,
                                {loops * d.regions, loops * d.regions * d.slices, true});
  view_ = {program_->view(),  solver_->view(),    {},
           tunings_.data(),   memories_.data(),   arrays_.data(),
           shortcuts_.data(), settings.warm_start};
  view_.program.roles = roles_.data();
  view_.program.input_rows = input_rows_.data();
  view_.program.relative = relative_.data();
  view_.program.signal_sources = signal_sources_.data();
  view_.program.cells = {d.regions, d.signals, lower_.data(), upper_.data(), span_.data()};
  if (view_.program.squared && program_->koopman() == nullptr && !backend.is_cuda() &&
      settings.active_set && settings.warm_start && !settings.verbose) {
    condensed_ = std::make_unique<CondensedLoops>(*program_, settings, loops);
  }
  if (const KoopmanModel* koopman = program_->koopman()) {
    view_.program.lifting.variables =
        (variables_ = Buffer<LiftedVariable>(backend, koopman->variables)).data();
    view_.program.lifting.monomials =
        (monomials_ = Buffer<Monomial>(backend, koopman->monomials)).data();
    view_.program.lifting.response =
        (response_ = Buffer<double>(backend, koopman->response)).data();
  }
}

void LoopBatch::set_tunings(std::span<const double> tunings) {
  if (kernel_loops_) return kernel_loops_->set_tunings(tunings);
  tunings_.write(tunings);
  if (condensed_) condensed_->set_tunings(tunings);
}

std::size_t LoopBatch::bytes_per_loop(const Program& program) {
  const Dimensions& d = program.dimensions();
  const Shape& shape = program.matrices()->shape();
  return sizeof(double) * (d.regions * (shape.problem_size() + d.slices * shape.solution_size()) +
                           LoopTuning::size(d) + LoopArrays::size(d));
}

void LoopBatch::restart() {
  if (kernel_loops_) return kernel_loops_->restart();
  memories_.write(std::vector<LoopMemory>(memories_.size()));
  arrays_.write(std::vector<double>(arrays_.size()));
  solver_->forget();
  if (condensed_) condensed_->restart();
}

void LoopBatch::continue_from(const LoopBatch& other) {
  memories_.write(other.memories_.to_vector());
  arrays_.write(other.arrays_.to_vector());
}

void LoopBatch::step(const LoopPorts& ports, int loops) {
  if (kernel_loops_) return kernel_loops_->step(ports, loops);
  view_.ports = ports;
  if (!condensed_) backend_->launch({BeginStep{view_}}, loops);
  if (!condensed_ || condensed_->begin_step(view_, loops))
    solver_->solve(loops * program_->dimensions().regions);
  backend_->launch({FinishStep{view_}}, loops);
}

}  // namespace deepcgs::detail
