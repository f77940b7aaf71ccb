#include "src/identify/screening.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <map>
#include <set>

#include "kernels/base/interrupt.hpp"
#include "src/base/quantile.hpp"
#include "src/data/window_set.hpp"
#include "src/identify/dead_times.hpp"
#include "src/identify/structure.hpp"

namespace deepcgs::detail {
namespace {

/// A value is a filler (a logger's stand-in for a missing reading) if its distance from the other
/// values is over this many times their range.
constexpr double kFillerGap = 20;
/// A spike or a frozen stretch must be wrong by this many standard deviations of its output, and by
/// this many of the output's smallest steps. Smaller faults do not harm a fit.
constexpr double kLeastDeviations = 0.25;
constexpr double kLeastQuanta = 3;
/// A spike must exceed this many times the 90th percentile of the errors. For normal noise, that is
/// ten standard deviations.
constexpr double kSpikeFactor = 6;
/// The number of neighbours on each side with which a reading is compared. It is also the length of
/// the longest burst of spikes that can be found.
constexpr std::size_t kNeighbours = 3;
/// The highest order of the screening predictors. It covers a short dead time, and a higher order
/// would learn the faults.
constexpr int kScreeningOrder = 20;
/// Each pass fits without the spikes found so far, and so can detect smaller ones.
constexpr int kSpikePasses = 4;
/// A run of equal readings is suspect if chance would put fewer than this many such runs in the
/// log.
constexpr double kExpectedRuns = 0.1;
constexpr std::size_t kMostNamedStretches = 8;

enum Fault { kNotFinite, kFiller, kSpike, kFrozen };
constexpr std::array kFaultNames = {"is not a finite number",
                                    "holds a filler value, far from all its others,", "has a spike",
                                    "is frozen or saturated"};

/// Returns the lowest and the highest value that no wide gap separates from the middle values.
std::pair<double, double> range_without_fillers(std::vector<double> values) {
  // Remove duplicates, so that a filler counts once however often it is repeated.
  std::ranges::sort(values);
  values.erase(std::unique(values.begin(), values.end()), values.end());
  if (values.size() < 5) return {-kInfinity, kInfinity};
  std::size_t low = std::max<std::size_t>(values.size() / 20, 1);
  std::size_t high = values.size() - 1 - low;
  const auto is_near = [&](std::size_t k) {
    return values[k + 1] - values[k] <= kFillerGap * (values[high] - values[low]);
  };
  while (true) {
    if (low > 0 && is_near(low - 1))
      --low;
    else if (high + 1 < values.size() && is_near(high))
      ++high;
    else
      return {values[low], values[high]};
  }
}

class LogScreen {
 public:
  LogScreen(const std::vector<Record>& given, const ControllerOptions& options)
      : given_(given),
        options_(options),
        inputs_(static_cast<int>(given[0].u.cols())),
        outputs_(static_cast<int>(given[0].y.cols())) {
    for (const Record& record : given) left_out_.emplace_back(record.u.rows());
  }

  ScreenedLog run() {
    find_gaps();
    for (int channel = 0; channel < inputs_ + outputs_; ++channel) find_fillers(channel);
    for (int pass = 0; pass < kSpikePasses && find_spikes(); ++pass) poll_interrupt();
    find_frozen_stretches();
    return {stretches(), findings()};
  }

 private:
  struct Place {
    int record;
    int row;
    bool operator<(const Place& other) const {
      return std::pair(record, row) < std::pair(other.record, other.row);
    }
  };

  /// The channels are the inputs, the outputs and the signals.
  double value(Place at, int channel) const {
    const Record& record = given_[at.record];
    const int c = channel - inputs_;
    return c < 0          ? record.u(at.row, channel)
           : c < outputs_ ? record.y(at.row, c)
                          : record.signals(at.row, c - outputs_);
  }

  void leave_out(Place at, int channel, Fault fault) {
    left_out_[at.record][at.row] = true;
    found_[{fault, channel}].insert(at);
  }

  /// Returns the places of the rows that are kept, in the same order as the rows of stretches().
  std::vector<Place> kept() const {
    std::vector<Place> places;
    for (int record = 0; record < std::ssize(given_); ++record) {
      for (int row = 0; row < std::ssize(left_out_[record]); ++row) {
        if (!left_out_[record][row]) places.push_back({record, row});
      }
    }
    return places;
  }

  static bool adjoin(Place a, Place b) { return a.record == b.record && a.row + 1 == b.row; }

  /// Calls use(first, count) for each run of adjoining places.
  template <class Use>
  static void for_each_run(const std::vector<Place>& places, const Use& use) {
    for (std::size_t first = 0, last = 1; first < places.size(); first = last++) {
      while (last < places.size() && adjoin(places[last - 1], places[last])) ++last;
      use(places[first], static_cast<int>(last - first));
    }
  }

  std::vector<Record> stretches() const {
    std::vector<Record> records;
    for_each_run(kept(), [&](Place first, int count) {
      const Record& whole = given_[first.record];
      Record& part = records.emplace_back(Record{whole.u.middleRows(first.row, count),
                                                 whole.y.middleRows(first.row, count),
                                                 {},
                                                 whole.region,
                                                 whole.trend});
      if (whole.signals.size() > 0) part.signals = whole.signals.middleRows(first.row, count);
    });
    return records;
  }

  std::vector<std::string> findings() const {
    std::vector<std::string> lines;
    for (const auto& [kind, places] : found_) {
      std::vector<std::string> named;
      for_each_run({places.begin(), places.end()}, [&](Place first, int count) {
        named.push_back(fmt::format("{}{}{}", first.row,
                                    count > 1 ? fmt::format(" to {}", first.row + count - 1) : "",
                                    of_record(given_, first.record)));
      });
      const bool many = named.size() > kMostNamedStretches;
      named.resize(std::min(named.size(), kMostNamedStretches));
      const int c = kind.second - inputs_;
      const std::string channel = c < 0          ? fmt::format("input {}", kind.second)
                                  : c < outputs_ ? fmt::format("output {}", c)
                                                 : fmt::format("signal {}", c - outputs_);
      lines.push_back(
          fmt::format("{} {} in {} row{}, which the design leaves out (all from 0): {}{}", channel,
                      kFaultNames.at(kind.first), places.size(), places.size() > 1 ? "s" : "",
                      fmt::join(named, ", "), many ? ", and later ones" : ""));
    }
    return lines;
  }

  void find_gaps() {
    for (const Place at : kept()) {
      const Eigen::MatrixXd& signals = given_[at.record].signals;
      for (int channel = 0;
           channel < inputs_ + outputs_ + (signals.size() > 0 ? signals.cols() : 0); ++channel) {
        if (!is_finite(value(at, channel))) leave_out(at, channel, kNotFinite);
      }
    }
  }

  void find_fillers(int channel) {
    const std::vector<Place> places = kept();
    std::vector<double> values(places.size());
    std::ranges::transform(places, values.begin(), [&](Place at) { return value(at, channel); });
    auto [low, high] = range_without_fillers(values);
    if (channel < inputs_) {
      // An input value within its bounds is taken as genuine, however far it is from the other
      // values.
      const auto bound = [&](const Values& given) {
        return given.matrix()(channel % given.matrix().size());
      };
      const double least = bound(options_.tuning.u_min);
      const double most = bound(options_.tuning.u_max);
      if (is_finite(most - least) && most > least) {
        low = is_finite(low) ? std::min(low, least) : least - kFillerGap * (most - least);
        high = is_finite(high) ? std::max(high, most) : most + kFillerGap * (most - least);
      }
    }
    for (std::size_t k = 0; k < places.size(); ++k) {
      if (values[k] < low || values[k] > high) leave_out(places[k], channel, kFiller);
    }
  }

  /// Returns the kept rows as a log, or nothing if too few are left for any predictor.
  std::optional<StandardisedLog> kept_log() const {
    const std::vector<Record> records = stretches();
    if (records.empty()) return {};
    StandardisedLog log(records, options_, std::vector<int>(outputs_, 1));
    if (longest_order(log) == 0) return {};
    return log;
  }

  /// The sizes of a channel's changes from one row to the next.
  static std::vector<double> changes_of(const StandardisedLog& log, int channel) {
    std::vector<double> changes;
    for (int row = 0; row < std::ssize(log.ages); ++row) {
      if (log.ages[row] > 0)
        changes.push_back(std::abs(log.samples(row, channel) - log.samples(row - 1, channel)));
    }
    return changes;
  }

  static double least_fault(const std::vector<double>& changes) {
    double quantum = kInfinity;
    for (const double change : changes) quantum = change > 0 ? std::min(quantum, change) : quantum;
    return std::max(kLeastDeviations, kLeastQuanta * quantum);
  }

  /// Returns the amount by which a reading exceeds the median of itself and its neighbours. The
  /// amount is zero wherever the output is monotonic, however steep it is.
  static double excursion(const double* readings, const std::vector<Place>& places, std::size_t k) {
    const auto is_near = [&](std::size_t other) {
      return other < places.size() && places[other].record == places[k].record;
    };
    std::size_t reach = 0;
    while (reach < kNeighbours && is_near(k - reach - 1) && is_near(k + reach + 1)) ++reach;
    if (reach == 0) {
      // A reading at the end of a record must stand out from the trend of the two readings next to
      // it.
      const int inwards = is_near(k + 1) ? 1 : -1;
      if (!is_near(k + inwards + inwards)) return 0;
      const double next = readings[k + inwards];
      const double jump = readings[k] - next;
      return std::abs(jump) > kSpikeFactor * std::abs(next - readings[k + inwards + inwards]) ? jump
                                                                                              : 0;
    }
    std::array<double, 2 * kNeighbours + 1> sorted{};
    auto* const end = std::copy_n(readings + k - reach, 2 * reach + 1, sorted.data());
    std::nth_element(sorted.data(), sorted.data() + reach, end);
    return readings[k] - sorted.at(reach);
  }

  /// Leaves out the spikes, and returns whether there were any. A brief pulse of an input also
  /// causes an excursion, but the predictor expects that one, so it is kept.
  bool find_spikes() {
    const std::optional<StandardisedLog> log = kept_log();
    if (!log) return false;
    const std::vector<Place> places = kept();
    const int order = choose_order(*log, {}, std::min(longest_order(*log), kScreeningOrder));
    const std::vector<int> rows = log->rows_for(order);
    const Predictor predictor = Structure{order}.fit(*log, rows).front();
    bool any = false;
    for (int c = 0; c < outputs_; ++c) {
      const double* readings = &log->samples(0, inputs_ + c);
      const auto error_at = [&](int row) {
        return readings[row] -
               predictor.step.predict(&predictor.coefficients(0, c),
                                      [&](int lag, int k) { return log->samples(row - lag, k); });
      };
      std::vector<double> errors(rows.size());
      std::ranges::transform(rows, errors.begin(),
                             [&](int row) { return std::abs(error_at(row)); });
      const std::vector<double> changes = changes_of(*log, inputs_ + c);
      const double least = least_fault(changes);
      const double large_change = kSpikeFactor * quantile_of(changes, 0.9);
      const double large_error = std::min(kSpikeFactor * quantile_of(errors, 0.9), large_change);
      const auto count = static_cast<int>(places.size());
      Eigen::ArrayXd sizes(count);
      for (int row = 0; row < count; ++row) sizes[row] = excursion(readings, places, row);
      for (int row = 0; row < count; ++row) {
        const double size = sizes[row];
        // A spike shifts its neighbours' medians the other way, so they wait for the next pass.
        const int first = std::max(row - static_cast<int>(kNeighbours), 0);
        const auto nearby =
            sizes.segment(first, std::min(row + static_cast<int>(kNeighbours) + 1, count) - first);
        if ((-size * nearby > size * size).any()) continue;
        const bool predicted = log->ages[row] >= order;
        if (!(std::abs(size) > std::max(least, predicted ? large_error : large_change))) continue;
        if (const double ratio = predicted ? error_at(row) / size : 1; !(ratio > 0.5 && ratio < 2))
          continue;
        leave_out(places[row], inputs_ + c, kSpike);
        any = true;
      }
    }
    return any;
  }

  /// Returns the runs of equal readings that are too long for chance, each as the row of its first
  /// repeat and the number of repeats.
  static std::vector<std::pair<int, int>> suspect_runs(const StandardisedLog& log, int channel) {
    const std::vector<double> changes = changes_of(log, channel);
    const auto count = static_cast<double>(changes.size());
    const double repeats = static_cast<double>(std::ranges::count(changes, 0)) / count;
    std::vector<std::pair<int, int>> runs;
    for (int first = 1, last = 1; first < std::ssize(log.ages); first = ++last) {
      while (last < std::ssize(log.ages) && log.ages[last] > 0 &&
             log.samples(last, channel) == log.samples(last - 1, channel))
        ++last;
      if (count * std::pow(repeats, last - first) < kExpectedRuns)
        runs.emplace_back(first, last - first);
    }
    return runs;
  }

  /// Whether the predictor says that the output should have moved during a run. A run too soon
  /// after a gap cannot be predicted, and its length alone marks it as frozen. The exception is a
  /// run that begins the record, as with a plant at rest.
  static bool should_have_moved(const StandardisedLog& log, const Predictor& predictor, int output,
                                int first, int count, double least) {
    const int skipped = std::max(predictor.step.order - log.ages[first], 0);
    if (log.ages[first] > 1 && 2 * skipped >= count) return true;
    if (skipped >= count) return false;
    const Eigen::ArrayXd course =
        predict_ahead(log, predictor, first + skipped, count - skipped).col(output);
    return ((course - log.samples(first, log.inputs + output)).abs() > least).any();
  }

  /// A constant output may simply be at rest. It counts as frozen only if a predictor says that it
  /// should have moved.
  void find_frozen_stretches() {
    std::optional<StandardisedLog> log = kept_log();
    const std::vector<Place> places = kept();
    std::optional<Predictor> predictor;
    for (int c = 0; log && c < outputs_; ++c) {
      const double least = least_fault(changes_of(*log, inputs_ + c));
      for (const auto& [first, count] : suspect_runs(*log, inputs_ + c)) {
        if (!predictor) {
          log->dead_times = find_dead_times(*log);
          const int order = choose_order(*log, {}, std::min(longest_order(*log), kScreeningOrder));
          predictor = Structure{order}.fit(*log, log->rows_for(order)).front();
        }
        if (!should_have_moved(*log, *predictor, c, first, count, least)) continue;
        for (int row = first; row < first + count; ++row)
          leave_out(places[row], inputs_ + c, kFrozen);
      }
    }
  }

  const std::vector<Record>& given_;
  const ControllerOptions& options_;
  int inputs_;
  int outputs_;
  std::vector<std::vector<bool>> left_out_;  ///< A flag for each row of each record.
  /// The faulty rows, by fault and channel.
  std::map<std::pair<Fault, int>, std::set<Place>> found_;
};

}  // namespace

ScreenedLog screen_log(const std::vector<Record>& records, const ControllerOptions& options) {
  return LogScreen(records, options).run();
}

}  // namespace deepcgs::detail
