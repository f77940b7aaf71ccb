#pragma once

#include <span>
#include <variant>
#include <vector>

#include "kernels/solver/splitting/stages.hpp"

namespace deepcgs::detail {

/// Iterations between stop tests, each of which passes twice more over the vectors.
inline constexpr int kRound = 5;

/// The stages that run outside the rounds, on lanes that may have stopped.
using LaneTask = std::variant<LoadLane, CutShort, LearnFromExact>;

/// A back end's side of the splitting. Lanes come in order of their metric.
class SplittingEngine {
 public:
  virtual ~SplittingEngine() = default;
  /// V, given by columns, as MetricView::projector is to hold it.
  virtual std::vector<float> lay_out(std::vector<float> v, int rows, int length) const = 0;
  virtual void run(const SplittingView& view, std::span<const Lane> lanes,
                   const LaneTask& task) = 0;
  /// Runs that many rounds on each lane, or until it stops.
  virtual void advance(const SplittingView& view, std::span<const Lane> lanes, int rounds) = 0;
  /// How many rounds to run before the host next asks which lanes have settled.
  virtual int rounds_after(int done, std::span<const Lane> lanes) const = 0;
};

/// Calls use(first, count) for each run of at most `most` lanes that share a metric.
template <class Use>
void for_each_group(std::span<const Lane> lanes, int most, const Use& use) {
  for (int first = 0, last = 0; first < std::ssize(lanes); first = last) {
    while (last < std::ssize(lanes) && last - first < most &&
           lanes[last].metric.projector == lanes[first].metric.projector)
      ++last;
    use(first, last - first);
  }
}

}  // namespace deepcgs::detail
