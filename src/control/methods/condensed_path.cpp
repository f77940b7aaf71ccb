#include "src/control/methods/condensed_path.hpp"

#include <algorithm>
#include <utility>

#include "src/backend/task.hpp"

namespace deepcgs::detail {

CondensedPath::CondensedPath(Backend& backend, const QpProgram& program, ControlView& view,
                             const Tolerances& tolerances, int loops, bool with_predictions)
    : backend_(&backend),
      program_(&program),
      view_(&view),
      tolerances_(tolerances),
      keys_(Offset{loops} * view.model.d.regions),
      problems_(keys_.size() * view.model.d.slices),
      table_(backend, problems_.size()),
      headers_(backend, Offset{loops} * CondensedLoops::spaces_each(view.model.d)),
      jobs_(keys_.size()) {
  view.condensed = {table_.data(), headers_.data(), program.readings(), with_predictions};
}

void CondensedPath::set_tunings(std::span<const double> tunings, std::span<const int> banks) {
  const Dimensions& d = program_->dimensions();
  bool changed = false;
  for (int job = 0; job < std::ssize(tunings) / LoopTuning::size(d) * d.regions; ++job) {
    const int region = job % d.regions;
    const int bank = banks[job / d.regions];
    const std::span own(
        LoopTuning{&tunings[job / d.regions * LoopTuning::size(d)], d}.region(region),
        TuningLayout(d).size);
    if (keys_[job].first == bank && std::ranges::equal(keys_[job].second, own)) continue;
    changed = true;
    keys_[job] = {bank, {own.begin(), own.end()}};
    const bool repeated = job >= d.regions && keys_[job - d.regions] == keys_[job];
    for (int slice = 0; slice < d.slices; ++slice) {
      problems_[job * d.slices + slice] =
          repeated ? problems_[(job - d.regions) * d.slices + slice]
                   : condense(*backend_, *program_, (bank * d.regions + region) * d.slices + slice,
                              own.data(), tolerances_, view_->condensed.predicting);
    }
  }
  if (changed) upload_table();
}

void CondensedPath::upload_table() {
  std::vector<const CondensedView*> table;
  int height = 0;
  for (const std::shared_ptr<const CondensedProblem>& own : problems_) {
    table.push_back(own ? own->view.data() : nullptr);
    if (own) height = std::max(height, padded(own->rows));
  }
  table_.write(table);
  // A workspace identifies its problem by address, and a new problem may reuse an old address.
  forget();
  CondensedLoops& loops = view_->condensed;
  if (std::exchange(loops.height, height) == height) return;
  loops.job_arrays = (job_arrays_ = {*backend_, jobs_.size() * loops.job_size()}).data();
  numbers_ = {};
  loops.numbers =
      (numbers_ = Buffer<double>::uninitialised(*backend_, headers_.size() * loops.numbers_each()))
          .data();
  loops.lists = (lists_ = {*backend_, headers_.size() * loops.lists_each()}).data();
}

bool CondensedPath::solve(const BatchView& batch, int count) {
  if (std::exchange(passing_, false) || view_->condensed.height == 0) return true;
  backend_->launch({SettleStep{*view_}}, count / view_->model.d.regions);
  backend_->download(jobs_.data(), batch.jobs, count * sizeof(Job));
  return std::any_of(jobs_.begin(), jobs_.begin() + count,
                     [](const Job& job) { return job.open(); });
}

}  // namespace deepcgs::detail
