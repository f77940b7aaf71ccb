#include "src/study/verify/actuator_margins.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace deepcgs::detail {
namespace {

/// The scanned values grow by a third at each step, and the bisections narrow that to a quarter of
/// a percent.
constexpr int kScansInDecade = 8;
constexpr int kBisections = 7;
constexpr int kGainDecades = 2;
constexpr std::size_t kScansAtOnce = 4;
/// The first extra delay that is tried, in samples.
constexpr double kFirstDelay = 0.25;

/// The scan of one key in one direction.
struct Scan {
  std::string input;
  const char* key;
  double passing;
  std::vector<double> ahead{};  ///< The values that are left to try, nearest first.
  double failing = NAN;
  int bisections = 0;

  std::vector<double> next_values() const {
    if (is_nan(failing))
      return {ahead.begin(),
              ahead.begin() + std::min<std::ptrdiff_t>(kScansAtOnce, std::ssize(ahead))};
    return bisections < kBisections ? std::vector{(passing + failing) / 2} : std::vector<double>();
  }
};

/// Returns three scans for each actuator: lower gain, higher gain, and longer delay.
std::vector<Scan> scans_of(const Setup& setup) {
  const auto factor = [](int step) {
    return std::pow(10, static_cast<double>(step) / kScansInDecade);
  };
  std::vector<Scan> scans;
  for (int c = 0; c < std::ssize(setup.plant.input_names); ++c) {
    if (std::ranges::count(setup.options.measured_inputs, c) > 0) continue;
    const std::string& input = setup.plant.input_names[c];
    const Actuator own =
        setup.scenario.actuators.empty() ? Actuator() : setup.scenario.actuators[c];
    for (const int sign : {-1, 1}) {
      Scan gain{input, "gain", own.gain};
      for (int step = 1; step <= kGainDecades * kScansInDecade; ++step)
        gain.ahead.push_back(own.gain * factor(sign * step));
      scans.push_back(gain);
    }
    Scan delay{input, "delay", own.delay};
    const double longest = std::min(setup.scenario.steps, kMostDelaySamples) * setup.sample_time;
    for (double value = own.delay; value < longest; delay.ahead.push_back(value)) {
      const double added = kFirstDelay * factor(static_cast<int>(delay.ahead.size()));
      value = std::min(own.delay + added * setup.sample_time, longest);
    }
    scans.push_back(delay);
  }
  return scans;
}

/// Runs the next values of every scan. Returns whether any scan had values left.
bool advance(std::vector<Scan>& scans, VerifiedLoops& loops, const GivenRun& nominal) {
  std::vector<GivenRun> tried;
  for (const Scan& scan : scans) {
    for (const double value : scan.next_values()) {
      tried.push_back({kAnalyses[VerifyPlan::kMargins],
                       nominal.drawn,
                       nominal.draw,
                       {},
                       fmt::format("actuators.{}.{}", scan.input, scan.key),
                       value});
    }
  }
  std::int64_t run = loops.run(std::ssize(tried), [&](std::int64_t k) { return tried[k]; });
  for (Scan& scan : scans) {
    const std::vector<double> values = scan.next_values();
    if (is_nan(scan.failing))
      scan.ahead.erase(scan.ahead.begin(), scan.ahead.begin() + std::ssize(values));
    else
      ++scan.bisections;
    for (std::int64_t k = 0; k < std::ssize(values); ++k) {
      (loops.passes(run + k) ? scan.passing : scan.failing) = values[k];
      if (!loops.passes(run + k)) break;
    }
    run += std::ssize(values);
  }
  return !tried.empty();
}

}  // namespace

std::int64_t loops_for_margins(const Setup& setup) {
  std::int64_t count = 0;
  for (const Scan& scan : scans_of(setup)) count += std::ssize(scan.ahead) + kBisections;
  return count;
}

Verdict actuator_margins(VerifiedLoops& loops, const GivenRun& nominal, bool nominal_passes) {
  std::vector<Scan> scans = scans_of(loops.setup());
  for (bool going = nominal_passes; going;) going = advance(scans, loops, nominal);
  Verdict margins = Verdict::object();
  for (std::size_t k = 0; k < scans.size(); k += 3) {
    const bool reversed = scans[k].passing > scans[k + 1].passing;
    const Scan& low = scans[k + (reversed ? 1 : 0)];
    const Scan& high = scans[k + (reversed ? 0 : 1)];
    const Scan& delay = scans[k + 2];
    margins[low.input] =
        nominal_passes
            ? Verdict{{"gain", {low.passing, high.passing}},
                      {"delay", delay.passing},
                      {"gain_fails_beyond", {!is_nan(low.failing), !is_nan(high.failing)}},
                      {"delay_fails_beyond", !is_nan(delay.failing)}}
            : Verdict{{"gain", nullptr}, {"delay", nullptr}};
  }
  return margins;
}

}  // namespace deepcgs::detail
