#include "src/control/setup/bank.hpp"

#include <fmt/format.h>

#include <array>

#include "deepcgs/errors.hpp"
#include "kernels/base/interrupt.hpp"
#include "kernels/control/scheduler.hpp"
#include "src/control/setup/column_weights.hpp"
#include "src/control/setup/tuning.hpp"

namespace deepcgs::detail {
namespace {

/// These limits allow a Hankel matrix of 4 GB, and a triangular KKT factor of 1.6 GB.
constexpr double kMaxEntries = 5e8;
constexpr int kMaxRows = 20000;

double signal_of(const Bank& bank, const Record& record, Eigen::Index t, int k) {
  const int source = bank.signal_sources[k];
  if (source < 0) return record.u(t, -1 - source);
  return source < bank.d.outputs ? record.y(t, source) : record.signals(t, source - bank.d.outputs);
}

/// Returns a warning if the record is labelled with a region in which none of its samples lies, and
/// otherwise an empty string.
std::string doubt_of_label(const Bank& bank, const Schedule& schedule, const Record& record,
                           int index) {
  const Dimensions& d = bank.d;
  if (d.regions == 1 || !record.region || record.signals.cols() < d.external_signals) return "";
  const Region& region = schedule.regions[*record.region];
  const Eigen::ArrayXd lower = expand(region.lower, d.signals, "lower");
  const Eigen::ArrayXd upper = expand(region.upper, d.signals, "upper");
  Eigen::ArrayXd rho(d.signals);
  int holder = -1;
  for (Eigen::Index t = record.u.rows(); t-- > 0;) {
    for (int k = 0; k < d.signals; ++k) rho[k] = signal_of(bank, record, t, k);
    holder = locate(bank.regions.cells(), rho);
    if (holder == *record.region || !rho.allFinite() || (rho >= lower && rho <= upper).all())
      return "";
  }
  if (holder < 0) return "";
  return fmt::format(
      "record {} is the data of region {}, but none of its samples lies there, and it begins in "
      "region {}; check that the records, or a study's data.operating_points, are in the order of "
      "the regions",
      index, *record.region, holder);
}

std::vector<int> regions_of_samples(const Bank& bank, const Record& record, int index) {
  const Dimensions& d = bank.d;
  if (d.regions == 1) return std::vector<int>(record.u.rows(), 0);
  if (record.region) {
    require_index(*record.region, d.regions, fmt::format("record {} is labelled region", index),
                  "regions");
    return std::vector<int>(record.u.rows(), *record.region);
  }
  if (record.signals.cols() < d.external_signals) {
    throw InputError(
        fmt::format("record {} has {} external signals, but the schedule needs {} to sort it",
                    index, record.signals.cols(), d.external_signals));
  }
  std::vector<int> regions(record.u.rows());
  for (Eigen::Index t = 0; t < record.u.rows(); ++t) {
    regions[t] = locate(bank.regions.cells(), [&](int k) { return signal_of(bank, record, t, k); });
  }
  return regions;
}

std::vector<std::vector<WindowPlace>> sort_windows(const Bank& bank,
                                                   const std::vector<Record>& records,
                                                   const ControllerOptions& options,
                                                   const Schedule& schedule) {
  const Dimensions& d = bank.d;
  const auto [depth, within_region] = window_rule(options);
  std::vector<std::vector<WindowPlace>> places(static_cast<std::size_t>(d.regions) * d.slices);
  for (int index = 0; index < static_cast<int>(records.size()); ++index) {
    const Record& record = records[index];
    const std::vector<int> regions = regions_of_samples(bank, record, index);
    for (int end = 0, unbroken = 0; end < record.u.rows(); ++end) {
      unbroken = end > 0 && regions[end] == regions[end - 1] ? unbroken + 1 : 1;
      if ((within_region ? unbroken : end + 1) < depth) continue;
      const int start = end + 1 - depth;
      const int region = regions[start + d.t_ini - 1];
      int slice = 0;
      if (d.slices > 1) {
        const double rise =
            record.y(start + d.t_ini - 1, bank.trend_output) - record.y(start, bank.trend_output);
        const double slope = rise / ((d.t_ini - 1) * schedule.sample_time);
        slice = record.trend
                    ? static_cast<int>(*record.trend)
                    : next_trend(slope, schedule.regions[region].trend_threshold, 0, kHold);
      }
      places[region * d.slices + slice].push_back({index, start});
    }
  }
  return places;
}

std::vector<WindowPlace> thinned(const std::vector<WindowPlace>& places, std::size_t most) {
  if (most == 0 || places.size() <= most) return places;
  std::vector<WindowPlace> kept;
  for (std::size_t k = 0; k < most; ++k) kept.push_back(places[k * places.size() / most]);
  return kept;
}

std::string slice_name(const Dimensions& d, int index) {
  static constexpr std::array kNames = {"up", "hold", "down"};
  if (d.slices > 1)
    return fmt::format("region {}, slice {}: ", index / d.slices, kNames.at(index % d.slices));
  return d.regions > 1 ? fmt::format("region {}: ", index) : "";
}

[[noreturn]] void refuse_empty(const Dimensions& d, const std::vector<Record>& records, int depth,
                               int index) {
  const char* sum = depth == d.t_ini + d.horizon ? "t_ini + horizon" : "t_ini + 1";
  const Record& longest =
      *std::ranges::max_element(records, {}, [](const Record& r) { return r.u.rows(); });
  if (longest.u.rows() >= depth) {
    throw InputError(fmt::format(
        "{}no window of {} = {} samples lies in this part of the schedule; record more data there, "
        "or change the regions or the trend threshold",
        slice_name(d, index), sum, depth));
  }
  throw InputError(
      fmt::format("too little data: the longest record has {} samples, and one Hankel column needs "
                  "{} = {}; {}",
                  longest.u.rows(), sum, depth,
                  longest.u.cols() > longest.u.rows()
                      ? "u and y look transposed, as time must run along the rows"
                      : "record more samples, or shorten t_ini or horizon"));
}

}  // namespace

Dimensions dimensions_of(int inputs, int outputs, const ControllerOptions& options,
                         const Schedule& schedule) {
  validate_window(options.t_ini, options.horizon);
  Dimensions d{inputs, outputs, options.t_ini, options.horizon,
               static_cast<int>(schedule.signals.size())};
  d.regions = std::max(static_cast<int>(schedule.regions.size()), 1);
  for (const Signal signal : schedule.signals) {
    if (signal.input && signal.external)
      throw InputError("signals has an entry that is both an input and external");
    if (signal.input)
      require_index(signal.index, inputs, "signals names input", "inputs");
    else if (!signal.external || signal.index < 0)
      require_index(signal.index, outputs, "signals names output", "outputs");
    if (signal.external) d.external_signals = std::max(d.external_signals, signal.index + 1);
  }
  // A loop that learns takes whole windows from its own history.
  if (options.online_columns > 0) d.earlier_rows = window_rule(options).depth - d.t_ini;
  d.filtered = !options.filter_time.matrix().isZero(0);
  d.selected = options.select_columns;
  d.constraints =
      static_cast<int>(schedule.regions.empty() ? options.tuning.constraints.size() : 0);
  for (const Region& region : schedule.regions)
    d.constraints = std::max(
        d.constraints,
        static_cast<int>((region.tuning ? *region.tuning : options.tuning).constraints.size()));
  if (schedule.trend_output) {
    require_index(*schedule.trend_output, outputs, "trend_output names output", "outputs");
    if (d.t_ini < 2) throw InputError("a trend needs t_ini of at least 2");
    if (schedule.regions.empty())
      throw InputError("a trend needs a region, to hold its trend_threshold");
    d.slices = kTrendSlices;
  }
  return d;
}

std::vector<int> dead_times_of(const ControllerOptions& options, int inputs) {
  const Eigen::VectorXi samples = expand(options.dead_time, inputs, "dead_time").cast<int>();
  return {samples.begin(), samples.end()};
}

Bank::Bank(const std::vector<Record>& records, const ControllerOptions& options,
           const Schedule& schedule)
    : regions(schedule), trend_output(schedule.trend_output.value_or(-1)) {
  validate_records(records);
  d = dimensions_of(static_cast<int>(records[0].u.cols()), static_cast<int>(records[0].y.cols()),
                    options, schedule);
  for (const Signal signal : schedule.signals)
    signal_sources.push_back(signal.input ? -1 - signal.index
                                          : signal.index + (signal.external ? d.outputs : 0));
  relative =
      flags_of(options.relative_outputs, d.outputs, "relative_outputs names output", "outputs");
  measured = flags_of(options.measured_inputs, d.inputs, "measured_inputs names input", "inputs");
  dead_times = dead_times_of(options, d.inputs);
  filter_times = expand(options.filter_time, d.outputs, "filter_time");
  scales = ChannelScales(records);

  const int depth = window_rule(options).depth;
  const double rows = static_cast<double>(d.inputs + d.outputs) * (d.t_ini + d.horizon);
  const auto sorted = sort_windows(*this, records, options, schedule);
  for (int index = 0; index < std::ssize(records); ++index) {
    if (std::string doubt = doubt_of_label(*this, schedule, records[index], index); !doubt.empty())
      doubts.push_back(std::move(doubt));
  }
  for (int index = 0; index < static_cast<int>(sorted.size()); ++index) {
    poll_interrupt();
    if (sorted[index].empty()) refuse_empty(d, records, depth, index);
    const std::vector<WindowPlace>& kept = places.emplace_back(
        thinned(thinned(sorted[index], options.max_columns), options.online_columns));
    const double entries = static_cast<double>(kept.size()) * (d.inputs + d.outputs) * depth;
    if (rows > kMaxRows || entries > kMaxEntries) {
      throw InputError(fmt::format(
          "{}the Hankel matrix would be {}×{}, beyond the limit of {} rows and {:g} entries; "
          "set max_columns, or shorten the horizon",
          slice_name(d, index), rows, kept.size(), kMaxRows, kMaxEntries));
    }
    slices.push_back(gather_windows(records, kept, depth));
    miss_limits.emplace_back(slices.back(), d.t_ini, scales, relative);
    const Excitation excitation = excitation_of(slices.back(), d.t_ini);
    if (!excitation.persistently_exciting)
      weaknesses.push_back(slice_name(d, index) + describe_weakness(excitation));
    else if (const std::string doubt = doubt_of_selection(*this, slices.back()); !doubt.empty())
      doubts.push_back(slice_name(d, index) + doubt);
  }
}

}  // namespace deepcgs::detail
