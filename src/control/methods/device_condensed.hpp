#pragma once

#include <map>

#include "src/control/methods/condense.hpp"

namespace deepcgs::detail {

/// The condensed path of a back end that has a LoopRunner. The host condenses, and this keeps a
/// copy of each problem in the back end's memory.
class DeviceCondensedPath final : public SolverPath {
 public:
  /// The view must outlive it.
  DeviceCondensedPath(Backend& backend, const ControlView& view, const Tolerances& tolerances,
                      int loops);

  /// Follows Condenser::set_tunings().
  void update(const Condenser& condenser);
  /// Null if nothing could be condensed.
  const CondensedLoops* loops() const { return held_.empty() ? nullptr : &loops_; }
  /// For a solve whose jobs it has already tried.
  void pass_once() { passing_ = true; }

  bool solve(const BatchView& batch, int count) override;
  bool reads_problems() const override { return false; }
  void forget() override;

 private:
  struct Held {
    Buffer<int> indices;
    Buffer<double> numbers;
    Buffer<CondensedView> view;
  };
  Held upload(const CondensedProblem& problem) const;
  void make_room(int height);

  Backend* backend_;
  const ControlView* view_;
  int count_;
  CondensedLoops loops_;
  std::map<std::shared_ptr<const CondensedProblem>, Held> held_;
  Buffer<const CondensedView*> table_;
  Buffer<CondensedSpaces::Header> headers_;
  Buffer<double> numbers_;
  Buffer<int> lists_;
  std::vector<Job> jobs_;
  bool passing_ = false;
};

}  // namespace deepcgs::detail
