#include "src/control/methods/device_condensed.hpp"

#include <algorithm>
#include <utility>

#include "kernels/sim/run_ahead.hpp"

namespace deepcgs::detail {

DeviceCondensedPath::DeviceCondensedPath(Backend& backend, const ControlView& view,
                                         const Tolerances& tolerances, int loops)
    : backend_(&backend),
      view_(&view),
      count_(loops),
      loops_{view, tolerances, nullptr, {reading_count(view.model.d)}},
      table_(backend, Offset{loops} * view.model.d.regions * view.model.d.slices),
      headers_(backend, Offset{loops} * CondensedLoops::spaces_each(view.model.d)) {
  loops_.problems = table_.data();
  loops_.spaces.headers = headers_.data();
}

DeviceCondensedPath::Held DeviceCondensedPath::upload(const CondensedProblem& problem) const {
  std::vector<int> indices = problem.rows;
  indices.insert(indices.end(), problem.moving.begin(), problem.moving.end());
  std::vector<double> numbers;
  for (const AlignedArray* matrix : {&problem.gain, &problem.compliance})
    numbers.insert(numbers.end(), matrix->data(), matrix->data() + matrix->size());
  for (const auto* vector : {&problem.lower, &problem.upper, &problem.weight, &problem.scale})
    numbers.insert(numbers.end(), vector->begin(), vector->end());
  Held held{{*backend_, indices}, {*backend_, numbers}, {*backend_, 1}};
  const auto count = static_cast<int>(problem.lower.size());
  const double* compliance = held.numbers.data() + problem.gain.size();
  const double* lower = compliance + problem.compliance.size();
  const CondensedView view{count,
                           problem.stride,
                           static_cast<int>(problem.moving.size()),
                           held.indices.data(),
                           held.indices.data() + problem.rows.size(),
                           held.numbers.data(),
                           compliance,
                           lower,
                           lower + count,
                           lower + 2 * count,
                           lower + 3 * count};
  held.view.write({&view, 1});
  return held;
}

void DeviceCondensedPath::make_room(int height) {
  CondensedSpaces& spaces = loops_.spaces;
  if (height <= spaces.height) return;
  numbers_ = {};
  spaces.height = height;
  spaces.numbers = (numbers_ = {*backend_, headers_.size() * spaces.numbers_each()}).data();
  spaces.lists = (lists_ = {*backend_, headers_.size() * spaces.lists_each()}).data();
}

void DeviceCondensedPath::update(const Condenser& condenser) {
  const Dimensions& d = view_->model.d;
  auto earlier = std::exchange(held_, {});
  std::vector<const CondensedView*> table(table_.size());
  int height = 0;
  bool changed = false;
  for (int job = 0; job < count_ * d.regions; ++job) {
    for (int slice = 0; slice < std::ssize(condenser.slices(job)); ++slice) {
      const std::shared_ptr<const CondensedProblem>& problem = condenser.slices(job)[slice];
      if (!problem) continue;
      held_.insert(earlier.extract(problem));
      if (!held_.contains(problem)) {
        held_.emplace(problem, upload(*problem));
        changed = true;
      }
      table[job * d.slices + slice] = held_.at(problem).view.data();
      height = std::max(height, problem->stride);
    }
  }
  table_.write(table);
  make_room(height);
  // A workspace knows its problem by its address, which a new one may have taken.
  if (changed) forget();
}

bool DeviceCondensedPath::solve(const BatchView& batch, int count) {
  if (std::exchange(passing_, false) || held_.empty()) return true;
  loops_.control = *view_;
  backend_->loop_runner()->settle(loops_, count / view_->model.d.regions);
  jobs_.resize(count);
  backend_->download(jobs_.data(), batch.jobs, count * sizeof(Job));
  return std::ranges::any_of(jobs_, &Job::open);
}

void DeviceCondensedPath::forget() { headers_.clear(); }

}  // namespace deepcgs::detail
