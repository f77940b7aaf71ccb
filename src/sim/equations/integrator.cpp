#include "src/sim/equations/integrator.hpp"

namespace deepcgs::detail {
namespace {

using Terms = std::vector<Term>;
using Slots = EquationStepper;

/// The error that a step may have in each state.
constexpr double kRelativeError = 1e-8;
constexpr double kAbsoluteError = 1e-13;
/// The implicit method takes over after kMostExplicitAttempts within one sample, and the
/// integration fails after kMostAttempts.
constexpr double kMostExplicitAttempts = 100;
constexpr double kMostAttempts = 20'000;
/// The integration fails if a step must be shorter than this fraction of the sample time.
constexpr double kShortestStep = 1e-15;
/// If a state exceeds this when the integration fails, the plant is reported as diverged.
constexpr double kBlownUp = 1e9;
/// The rates are evaluated at least this far inside the ends of a step, as a fraction of the
/// current time. A step that starts or ends at an edge thus sees only its own side of the edge.
constexpr double kEdgeMargin = 10 * kEqualTimeFraction;
/// The bounds on the ratio of one step size to the previous one, and the safety factor.
constexpr double kLeastStepGrowth = 0.2;
constexpr double kMostStepGrowth = 5;
constexpr double kSafety = 0.8;

constexpr int kStages = 6;
using Row = std::array<double, kStages>;

struct Tableau {
  Row times;
  std::array<Row, kStages> stages;
  Row solution;
  Row error;
};

constexpr Tableau kCashKarp{
    {0, 1.0 / 5, 3.0 / 10, 3.0 / 5, 1, 7.0 / 8},
    {{{},
      {1.0 / 5},
      {3.0 / 40, 9.0 / 40},
      {3.0 / 10, -9.0 / 10, 6.0 / 5},
      {-11.0 / 54, 5.0 / 2, -70.0 / 27, 35.0 / 27},
      {1631.0 / 55296, 175.0 / 512, 575.0 / 13824, 44275.0 / 110592, 253.0 / 4096}}},
    {37.0 / 378, 0, 250.0 / 621, 125.0 / 594, 0, 512.0 / 1771},
    {37.0 / 378 - 2825.0 / 27648, 0, 250.0 / 621 - 18575.0 / 48384, 125.0 / 594 - 13525.0 / 55296,
     -277.0 / 14336, 512.0 / 1771 - 1.0 / 4}};

// Stage i solves (I / γh − J) kᵢ = f(x + Σ aᵢⱼ kⱼ) + Σ cᵢⱼ kⱼ / h + dᵢ h ∂f/∂t.
constexpr Tableau kRodas{
    {0, 0.386, 0.21, 0.63, 1, 1},
    {{{},
      {1.544},
      {0.9466785280815826, 0.2557011698983284},
      {3.314825187068521, 2.896124015972201, 0.9986419139977817},
      {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950},
      {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1}}},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1, 1},
    {0, 0, 0, 0, 0, 1}};
constexpr double kRodasGamma = 0.25;
constexpr Row kRodasD = {0.25, -0.1043, 0.1035, -0.0362, 0, 0};
constexpr std::array<Row, kStages> kRodasC = {
    {{},
     {-5.6688},
     {-2.430093356833875, -0.2063599157091915},
     {-0.1073529058151375, -9.594562251023355, -20.47028614809616},
     {7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160},
     {8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
      -6.058818238834054}}};

Term finite_or(Term value, double otherwise) {
  return select(call(Operation::is_finite, value), value, value.like(otherwise));
}

/// base + factor Σ weightsⱼ kⱼ, over the stages so far.
Terms combine(Terms base, Term factor, const Row& weights, const std::vector<Terms>& k) {
  for (std::size_t j = 0; j < k.size(); ++j) {
    for (std::size_t i = 0; i < base.size(); ++i)
      base[i] = multiply_add(weights.at(j) * factor, k[j][i], base[i]);
  }
  return base;
}

/// An LU factorisation without pivoting, so the Jacobian's zeros cost nothing. A small pivot makes
/// the step fail its error test, and the shorter step that follows makes the diagonal dominant.
class Factors {
 public:
  explicit Factors(std::vector<Terms> columns) : a_(std::move(columns)) {
    for (std::size_t j = 0; j < a_.size(); ++j) {
      a_[j][j] = a_[j][j].like(1) / a_[j][j];
      for (std::size_t i = j + 1; i < a_.size(); ++i) a_[j][i] = -1 * (a_[j][i] * a_[j][j]);
      for (std::size_t k = j + 1; k < a_.size(); ++k) eliminate(j, a_[k]);
    }
  }

  Terms solve(Terms v) const {
    for (std::size_t j = 0; j < v.size(); ++j) eliminate(j, v);
    for (std::size_t j = v.size(); j-- > 0;) {
      v[j] = v[j] * a_[j][j];
      for (std::size_t i = 0; i < j; ++i) v[i] = multiply_add(a_[j][i], -1 * v[j], v[i]);
    }
    return v;
  }

 private:
  void eliminate(std::size_t j, Terms& v) const {
    for (std::size_t i = j + 1; i < v.size(); ++i) v[i] = multiply_add(a_[j][i], v[j], v[i]);
  }

  /// The columns, which hold U with its diagonal inverted, and −L below the diagonal.
  std::vector<Terms> a_;
};

class Attempt {
 public:
  explicit Attempt(System& system)
      : system_(system),
        graph_(system.graph),
        now_(graph_.variable(Slots::kElapsed)),
        sample_time_(graph_.variable(Slots::kSampleTime)),
        margin_(kEdgeMargin * (graph_.variable(Slots::kStart) + sample_time_)),
        limit_(next_edge()),
        wanted_size_(graph_.variable(Slots::kStepSize)),
        h_(call(Operation::min, wanted_size_, limit_ - now_)) {
    for (const auto& [slot, rate] : system.rates) {
      x_.push_back(graph_.variable(slot));
      rates_.push_back(rate);
    }
  }

  Bindings make(Slots::List list) {
    const bool implicit = list == Slots::kImplicit;
    const std::vector<Terms> k = implicit ? implicit_stages() : explicit_stages();
    const Tableau& tableau = implicit ? kRodas : kCashKarp;
    const Term factor = implicit ? number(1) : h_;
    Bindings changes =
        judge(combine(x_, factor, tableau.solution, k),
              combine(Terms(x_.size(), number(0)), factor, tableau.error, k), implicit);
    const Term wanted = call(Operation::equal, graph_.variable(Slots::kWanted), number(list));
    for (auto& [slot, value] : changes) value = select(wanted, value, graph_.variable(slot));
    return changes;
  }

 private:
  Term number(double value) { return graph_.constant(value); }
  static Term less(Term a, Term b) { return call(Operation::less, a, b); }

  /// Returns the times after which a function has changed by `gap`, according to its linear and its
  /// quadratic model. A time that does not exist is returned as a value that is not finite.
  Terms times_to_change(Term gap, Term slope, Term curvature) {
    if (curvature.is(0)) return {gap / slope};
    // The roots of ½ curvature d² + slope d = gap, in the form that avoids cancellation.
    const Term root = call(Operation::sqrt, slope * slope + 2 * (curvature * gap));
    const Term sum = slope + select(less(slope, number(0)), -1 * root, root);
    return {gap / slope, 2 * gap / sum, -1 * sum / curvature};
  }

  /// Returns the latest time at which this step may end. Each edge is predicted from the slope and
  /// curvature of its function, which is exact for common ones such as step(t - 5) and mod(t, 10) <
  /// 2.
  Term next_edge() {
    Terms functions;
    for (const System::Edge& edge : system_.edges) functions.push_back(edge.function);
    const Term from = now_ + margin_;
    const Bindings present = {{Slots::kElapsed, from}};
    Terms slopes = graph_.differentiate(functions, Slots::kElapsed);
    const Terms curvatures =
        graph_.substitute(graph_.differentiate(slopes, Slots::kElapsed), present);
    slopes = graph_.substitute(slopes, present);
    functions = graph_.substitute(functions, present);
    Term limit = sample_time_;
    for (std::size_t k = 0; k < functions.size(); ++k) {
      const Term target = system_.edges[k].at_whole_numbers
                              ? call(Operation::floor, functions[k]) + less(number(0), slopes[k])
                              : number(0);
      for (const Term time : times_to_change(target - functions[k], slopes[k], curvatures[k])) {
        const Term edge = finite_or(from + time, -1);
        limit = select(less(from, edge) * less(edge + margin_, limit), edge, limit);
      }
    }
    return limit;
  }

  Bindings point(const Terms& x, double fraction) {
    const Term inset = call(Operation::min, margin_, 0.5 * h_);
    const Term offset = fraction == 0 ? inset : fraction == 1 ? h_ - inset : fraction * h_;
    Bindings values = {{Slots::kElapsed, now_ + offset}};
    for (std::size_t i = 0; i < x.size(); ++i) values[graph_[x_[i].node].operands[0]] = x[i];
    return values;
  }

  std::vector<Terms> explicit_stages() {
    std::vector<Terms> k;
    for (int s = 0; s < kStages; ++s) {
      const Terms x = combine(x_, h_, kCashKarp.stages.at(s), k);
      k.push_back(graph_.substitute(rates_, point(x, kCashKarp.times.at(s))));
    }
    return k;
  }

  /// Returns the derivatives of the rates with respect to one variable. A derivative that is not
  /// finite, such as that of a square root at zero, is replaced by zero.
  Terms slopes_by(int slot) {
    Terms slopes = graph_.substitute(graph_.differentiate(rates_, slot), point(x_, 0));
    for (Term& slope : slopes) slope = finite_or(slope, 0);
    return slopes;
  }

  std::vector<Terms> implicit_stages() {
    const Term inverse = number(1) / h_;
    std::vector<Terms> columns;
    for (const auto& [slot, rate] : system_.rates) {
      Terms column = slopes_by(slot);
      for (Term& entry : column) entry = -1 * entry;
      column[columns.size()] = column[columns.size()] + (1 / kRodasGamma) * inverse;
      columns.push_back(std::move(column));
    }
    const Factors factors(std::move(columns));
    const std::vector<Terms> in_time = {slopes_by(Slots::kElapsed)};
    std::vector<Terms> k;
    for (int s = 0; s < kStages; ++s) {
      const Terms x = combine(x_, number(1), kRodas.stages.at(s), k);
      const Terms rates = graph_.substitute(rates_, point(x, kRodas.times.at(s)));
      k.push_back(factors.solve(
          combine(combine(rates, inverse, kRodasC.at(s), k), h_, {kRodasD.at(s)}, in_time)));
    }
    return k;
  }

  Bindings judge(const Terms& x, const Terms& errors, bool implicit) {
    const auto size = [](Term value) { return call(Operation::abs, value); };
    Term worst = number(0);
    Term largest = number(0);
    for (std::size_t i = 0; i < x.size(); ++i) {
      const Term allowed =
          multiply_add(number(kRelativeError), call(Operation::max, size(x_[i]), size(x[i])),
                       number(kAbsoluteError));
      worst = call(Operation::max, worst, size(errors[i]) / allowed);
      largest = call(Operation::max, largest, size(x_[i]));
    }
    const Term defined = call(Operation::is_finite, worst);
    const Term error = select(defined, worst, number(kVast));
    const Term accepted = call(Operation::less_equal, error, number(1));

    Bindings changes;
    for (std::size_t i = 0; i < x.size(); ++i)
      changes[graph_[x_[i].node].operands[0]] = select(accepted, x[i], x_[i]);
    // A probe's time is an edge, so a step ends there. The last step that begins before that time
    // therefore gives the probe's value.
    for (const System::Probe& probe : system_.probes) {
      changes[probe.slot] = select(accepted * less(now_ + margin_, probe.time),
                                   graph_.substitute({probe.value}, point(x, 1)).front(),
                                   graph_.variable(probe.slot));
    }
    const Term cut = call(Operation::less_equal, limit_ - now_, wanted_size_);
    const Term elapsed = select(accepted, select(cut, limit_, now_ + h_), now_);
    const Term growth = number(kSafety) / call(Operation::sqrt, call(Operation::sqrt, error));
    const Term proposed = h_ * call(Operation::min, number(kMostStepGrowth),
                                    call(Operation::max, growth, number(kLeastStepGrowth)));
    // A step that was shortened to end at an edge or a sample is no reason to reduce the step size.
    const Term next_size =
        select(accepted * cut, call(Operation::max, proposed, wanted_size_), proposed);
    const Term attempts = graph_.variable(Slots::kAttempts) + 1;
    const Term too_short = less(next_size, kShortestStep * sample_time_);
    const Term stiff = implicit ? number(1) : less(number(kMostExplicitAttempts), attempts);
    const Term failed = too_short + less(number(kMostAttempts), attempts);
    const Term cause =
        select(less(finite_or(largest, 0), number(kBlownUp)),
               select(defined, number(kIntegrationFailed), number(kPlantNan)), number(kDiverged));
    const Term ending = implicit ? select(failed, cause, number(kRunning)) : number(kRunning);
    changes[Slots::kElapsed] = elapsed;
    changes[Slots::kStepSize] = call(Operation::max, next_size, kShortestStep * sample_time_);
    changes[Slots::kAttempts] = attempts;
    changes[Slots::kStiff] = stiff;
    changes[Slots::kEnding] = ending;
    changes[Slots::kWanted] = next_list(elapsed, stiff, ending);
    return changes;
  }

  System& system_;
  Graph& graph_;
  Term now_;
  Term sample_time_;
  Term margin_;
  Term limit_;
  Term wanted_size_;
  Term h_;
  Terms x_;
  Terms rates_;
};

}  // namespace

Bindings attempt_of(System& system, EquationStepper::List list) {
  return system.rates.empty() ? Bindings{} : Attempt(system).make(list);
}

Term next_list(Term elapsed, Term stiff, Term ending) {
  const Term finish = elapsed.like(Slots::kAdvance);
  const Term unfinished =
      call(Operation::less, elapsed, elapsed.graph->variable(Slots::kSampleTime));
  return select(ending, finish, select(unfinished, stiff + Slots::kExplicit, finish));
}

}  // namespace deepcgs::detail
