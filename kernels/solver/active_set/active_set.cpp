#include "kernels/solver/active_set/active_set.hpp"

#include <algorithm>

namespace deepcgs::detail {
namespace {

/// The threshold of dependence after an exchange has made room for a row. The row is then refused
/// only if its independent part is at the level of rounding error.
constexpr double kDependenceAfterExchange = 1e-15;
/// The most refinements of an end point that fails the stop test. If these do not help, more would
/// not either.
constexpr int kCorrections = 3;
/// The number of pivots allowed in addition to one for each row. The total costs about as much as a
/// cold interior-point solve.
constexpr int kSparePivots = 40;
/// A row whose target may have moved is assumed to be this far from the target. The distance is
/// larger than the margin between a saturated multiplier and its weight, and smaller than that
/// margin for a row on its target.
constexpr double kNominalDistance = 1e-6;
/// The smallest initial gap. It is raised by the fraction kTieBreak for each index, so that no two
/// gaps are equal.
constexpr double kLeastGap = 1e-9;
constexpr double kTieBreak = 1e-3;
/// A multiplier's rate of change counts as rounding error if it is below this.
constexpr double kLeastRate = 1e-10;
/// An exchange whose step is this long is unbounded, since only the ends that stand in for infinity
/// limit it.
constexpr double kEndlessExchange = 1e50;

std::uint8_t pattern_of(const Penalty& penalty) {
  return static_cast<int>(penalty.pinned()) + 2 * static_cast<int>(penalty.soft()) +
         4 * static_cast<int>(penalty.lower > -kInfinity) +
         8 * static_cast<int>(penalty.upper < kInfinity);
}

Zone zone_beyond(Zone zone, const Penalty& penalty, bool rising) {
  if (zone == Zone::pinned) return rising ? Zone::above : Zone::below;
  if (penalty.pinned()) return Zone::pinned;
  return static_cast<Zone>(static_cast<int>(zone) + (rising ? 1 : -1));
}

/// The range of the value in a zone, or of the multiplier at a kink.
std::pair<double, double> ends_of(Zone zone, const Penalty& penalty) {
  switch (zone) {
    case Zone::pinned:
      return {-penalty.weight, penalty.weight};
    case Zone::at_lower:
      return {-penalty.weight, 0};
    case Zone::at_upper:
      return {0, penalty.weight};
    case Zone::below:
      return {-kInfinity, penalty.lower};
    case Zone::above:
      return {penalty.upper, kInfinity};
    default:
      return {penalty.lower, penalty.upper};
  }
}

/// Returns the zone of a coordinate in an interior-point solution. In the limit, either the
/// distance to a kink vanishes or the multiplier's distance from the end of its range does.
Zone zone_near(const Penalty& penalty, double x, double multiplier) {
  if (penalty.absent()) return Zone::inside;
  const double distance = std::abs(x - penalty.bound_for(multiplier));
  if (penalty.soft() &&
      distance > (penalty.weight - std::abs(multiplier)) / std::max(1.0, penalty.weight)) {
    return multiplier > 0 ? Zone::above : Zone::below;
  }
  if (penalty.pinned()) return Zone::pinned;
  if (distance >= std::abs(multiplier)) return Zone::inside;
  return multiplier > 0 ? Zone::at_upper : Zone::at_lower;
}

}  // namespace

ActiveSet::ActiveSet(const Shape& shape)
    : set_(shape),
      gap_storage_(5 * shape.stride()),
      closing_(shape.stride()),
      hessian_(shape.stride() + Offset{shape.bandwidth} * shape.rows),
      patterns_(shape.stride()) {
  gaps_.fixed = gap_storage_.data();
  gaps_.low_end = gaps_.fixed + shape.stride();
  gaps_.high_end = gaps_.low_end + shape.stride();
  gaps_.low_gap = gaps_.high_end + shape.stride();
  gaps_.high_gap = gaps_.low_gap + shape.stride();
}

std::size_t ActiveSet::bytes() const {
  return set_.bytes() + gap_storage_.bytes() + closing_.size() * sizeof(int) +
         hessian_.size() * sizeof(double) + patterns_.size();
}

bool ActiveSet::continues(const Instance& in, const Job& job) const {
  if (last_.matrix != job.matrix || last_.state != job.state || last_.kept != nullptr ||
      job.kept != nullptr || in.outcome->path != Path::active_set ||
      cost_scale_ != in.progress->cost_scale) {
    return false;
  }
  const Problem problem = in.scaled();
  for (int i = 0, size = in.size(); i < size; ++i) {
    if (patterns_[i] != pattern_of(Penalty(problem, i))) return false;
  }
  return true;
}

bool ActiveSet::adopt(const Instance& in) {
  for (int i = 0; i < in.size(); ++i) {
    const Penalty penalty(in.scaled(), i);
    if (i >= in.rows() && !penalty.absent() && (penalty.lower != 0 || penalty.upper != 0))
      return false;
    recall(in, i);
    patterns_[i] = pattern_of(penalty);
    // The bounds may have moved since the last solve, so a row with a target is classified by its
    // multiplier alone.
    const bool moves = i < in.rows() && penalty.pinned();
    set_.set_zone(i, zone_near(penalty, moves ? penalty.lower + kNominalDistance : in[kX][i],
                               in[kMultiplier][i]));
  }
  if (!set_.rebuild()) return false;
  for (int i = 0; i < in.size(); ++i) {
    // Any positive gaps describe some problem with this working set. Unequal gaps break ties.
    note_zone(in, i);
    const double least = kLeastGap * (1 + kTieBreak * i);
    set_gaps(i, std::max(std::abs(watched(i) - gaps_.low_end[i]), least),
             std::max(std::abs(gaps_.high_end[i] - watched(i)), least));
  }
  cost_scale_ = in.progress->cost_scale;
  return true;
}

void ActiveSet::update_hessian(const Instance& in, bool refactorise) {
  bool changed = false;
  double* kept = hessian_.data();
  const auto update = [&](const double* values, int count) {
    if (!std::equal(values, values + count, kept)) {
      changed = true;
      std::copy_n(values, count, kept);
    }
    kept += count;
  };
  update(in.scaled().diagonal(), in.size());
  for (int k = 1; k <= in.shape.bandwidth; ++k)
    update(in.scaled().band(k), std::max(in.rows() - k, 0));
  if (changed && refactorise) set_.refactorise();
}

void ActiveSet::note_zone(const Instance& in, int i) {
  const Zone zone = set_.zone(i);
  const auto [low, high] = ends_of(zone, Penalty(in.scaled(), i));
  gaps_.fixed[i] = is_fixed(zone) ? 1 : 0;
  // The ends are kept finite, so that gaps can be interpolated.
  gaps_.low_end[i] = std::max(low, -kVast);
  gaps_.high_end[i] = std::min(high, kVast);
}

double ActiveSet::watched(int i) const {
  return (gaps_.fixed[i] != 0 ? gaps_.multiplier : gaps_.x)[i];
}

void ActiveSet::set_gaps(int i, double low, double high) const {
  gaps_.low_gap[i] = low;
  gaps_.high_gap[i] = high;
}

// Moves the gaps as far towards the working set's optimum as they can go.
ActiveSet::Event ActiveSet::next_event() {
  Event event;
  const DenseRoutines& routines = dense_routines();
  for (const int i :
       std::span(closing_).first(routines.list_closing_gaps(gaps_, closing_.data()))) {
    const double low = watched(i) - gaps_.low_end[i];
    const double high = gaps_.high_end[i] - watched(i);
    const bool rising = high < low;
    const double gap = (rising ? gaps_.high_gap : gaps_.low_gap)[i];
    const double length = gap / (gap - std::min(low, high));
    if (!(length >= event.length)) event = {i, rising, length};
  }
  routines.move_gaps(gaps_, event.length);
  return event;
}

// Sets the gaps of a coordinate that has just entered its zone, and so lies at one end of it.
void ActiveSet::open_gaps(const Instance& in, const Event& event) {
  const int i = event.coordinate;
  note_zone(in, i);
  const double width = gaps_.high_end[i] - gaps_.low_end[i];
  set_gaps(i, event.rising ? 0 : width, event.rising ? width : 0);
}

bool ActiveSet::cross(const Instance& in, const Event& event) {
  const int i = event.coordinate;
  const Zone zone = zone_beyond(set_.zone(i), Penalty(in.scaled(), i), event.rising);
  if (is_fixed(zone)) {
    if (!set_.fix(i, zone, kDependence)) return exchange(in, event, zone);
  } else if (!set_.release(i, zone)) {
    return false;
  }
  open_gaps(in, event);
  return true;
}

// Handles a coordinate that must be fixed, but is linearly dependent on the fixed ones. Its
// multiplier grows and theirs compensate, until one of them is released or the new coordinate has
// passed through its kink.
bool ActiveSet::exchange(const Instance& in, const Event& event, Zone kink) {
  const int entering = event.coordinate;
  const Penalty penalty(in.scaled(), entering);
  const auto [low, high] = ends_of(kink, penalty);
  const double start = set_.zone(entering) == Zone::inside ? 0 : event.rising ? low : high;
  const double sign = event.rising ? 1 : -1;
  set_.balance(entering);
  const double* rates = in[kStepMultiplier];
  Event leaving{entering, event.rising,
                std::min(event.rising ? high - start : start - low, kEndlessExchange)};
  for (int i = 0; i < in.size(); ++i) {
    const double rate = sign * rates[i];
    if (!is_fixed(set_.zone(i)) || std::abs(rate) < kLeastRate) continue;
    const double length = (rate > 0 ? gaps_.high_gap : gaps_.low_gap)[i] / std::abs(rate);
    if (length < leaving.length) leaving = {i, rate > 0, length};
  }
  if (leaving.length >= kEndlessExchange) return false;
  for (int i = 0; i < in.size(); ++i) {
    if (!is_fixed(set_.zone(i))) continue;
    const double change = sign * rates[i] * leaving.length;
    set_gaps(i, std::max(gaps_.low_gap[i] + change, 0.0),
             std::max(gaps_.high_gap[i] - change, 0.0));
  }
  if (leaving.coordinate == entering) {
    set_.set_zone(entering, zone_beyond(kink, penalty, event.rising));
    open_gaps(in, event);
    return true;
  }
  if (!cross(in, leaving) || !set_.fix(entering, kink, kDependenceAfterExchange)) return false;
  note_zone(in, entering);
  const double multiplier = start + sign * leaving.length;
  set_gaps(entering, std::min(multiplier - low, kVast), std::min(high - multiplier, kVast));
  return true;
}

bool ActiveSet::verify(CpuEngine& engine, const Instance& in, int pivots) {
  // A multiplier may have the wrong sign for its bound by up to kMultiplierSlack, so it is clipped.
  for (int i = 0; i < in.rows(); ++i) {
    if (set_.zone(i) == Zone::at_lower) in[kMultiplier][i] = std::min(in[kMultiplier][i], 0.0);
    if (set_.zone(i) == Zone::at_upper) in[kMultiplier][i] = std::max(in[kMultiplier][i], 0.0);
  }
  engine.multiply_a(kX, kProduct);
  Optimality optimality = measure(SerialTeam{}, in);
  if (!StopTest::passes(optimality.merit)) return false;
  optimality.outcome.status = Status::solved;
  optimality.outcome.path = Path::active_set;
  optimality.outcome.pivots = pivots;
  store(SerialTeam{}, in, optimality.outcome);
  return true;
}

ActiveSet::Verdict ActiveSet::solve(CpuEngine& engine, const Instance& in, const Job& job,
                                    const Deadline& deadline) {
  if (!load(SerialTeam{}, in)) return Verdict::settled;
  set_.attach(engine, in);
  gaps_.size = in.size();
  gaps_.x = in[kX];
  gaps_.multiplier = in[kMultiplier];
  const bool continuing = continues(in, job);
  last_ = {};
  if (!continuing && !adopt(in)) return Verdict::unable;
  for (int i = 0; continuing && i < in.size(); ++i) note_zone(in, i);
  update_hessian(in, continuing);

  const int max_pivots = kSparePivots + in.rows();
  bool correcting = false;
  for (int pivots = 0, corrections = 0; pivots <= max_pivots && !deadline.passed();) {
    set_.solve(correcting);
    const Event event = next_event();
    correcting = event.coordinate < 0;
    if (!correcting) {
      if (!(event.length >= 0) || !cross(in, event)) return Verdict::unable;
      ++pivots;
    } else if (verify(engine, in, pivots)) {
      last_ = job;
      return Verdict::settled;
    } else if (++corrections > kCorrections) {
      return Verdict::unable;
    }
  }
  return Verdict::too_far;
}

}  // namespace deepcgs::detail
