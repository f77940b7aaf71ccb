// Compares a benchmark's record with an earlier one.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "src/base/text.hpp"
#include "src/diagnostics/bench.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kMostRecordBytes = std::size_t{64} << 20;
constexpr int kDeepestRecord = 16;
/// The noise counts as at least this fraction, since a few repeats can agree by chance.
constexpr double kLeastNoise = 0.02;

struct Rate {
  std::string name;
  Samples samples;
};

/// An older record has a single figure in place of the list of samples.
Samples samples_of(const BenchJson& row, const char* key, const char* list) {
  Samples samples{row.contains(list) ? row.at(list).get<std::vector<double>>()
                                     : std::vector{row.at(key).get<double>()}};
  if (samples.values.empty() || std::ranges::min(samples.values) <= 0)
    throw InputError(fmt::format("its {} are not all above 0", row.contains(list) ? list : key));
  return samples;
}

/// A row with a fault has no rate worth comparing.
std::vector<Rate> rates_of(const BenchJson& record) {
  std::vector<Rate> rates;
  for (const char* table : {"results", "loops", "qps"}) {
    // Older records have no small QPs.
    if (table == std::string_view("qps") && !record.contains(table)) continue;
    if (!record.at(table).is_array()) throw InputError(fmt::format("its {} are not a list", table));
    for (const BenchJson& row : record.at(table)) {
      if (row.contains("fault")) continue;
      const bool cold = row.contains("solves_per_second");
      const bool is_qp = row.contains("qps");
      if (cold || is_qp)
        rates.push_back({(is_qp ? "" : "cold solves, ") + case_name(row),
                         samples_of(row, "solves_per_second", "solve_samples")});
      if (is_qp) continue;
      rates.push_back({(cold ? "warm steps, " : "") + case_name(row),
                       samples_of(row, "steps_per_second", "samples")});
    }
  }
  return rates;
}

}  // namespace

std::string case_name(const BenchJson& row) {
  const auto batch = row.at("batch").get<std::int64_t>();
  if (row.contains("qps"))
    return fmt::format("small QPs, {}, n {}, batch {}", row.at("qps").get<std::string>(),
                       row.at("n").get<int>(), batch);
  if (row.contains("study"))
    return fmt::format("{}, {} runs, {} steps", row.at("study").get<std::string>(), batch,
                       row.at("steps").get<double>());
  return fmt::format("{}, n_g {}, batch {}",
                     row.contains("loop") ? row.at("loop").get<std::string>() + " loops"
                                          : row.at("kkt_form").get<std::string>() + " form",
                     row.at("n_g").get<int>(), batch);
}

BenchJson read_bench_record(const std::filesystem::path& file) {
  const std::string text = decode(read_bytes(file, kMostRecordBytes), file.string()).utf8;
  const auto refusal = [&](std::string_view cause) {
    return InputError(
        fmt::format("{} is not a bench.json that can be compared with: {}", file.string(), cause));
  };
  try {
    BenchJson record = BenchJson::parse(text, [](int depth, BenchJson::parse_event_t, BenchJson&) {
      if (depth > kDeepestRecord) throw InputError("it is nested too deeply");
      return true;
    });
    if (!record.is_object()) throw InputError("it is not a JSON object");
    if (const int version = record.value("format_version", 1); version > kBenchFormatVersion)
      throw InputError(fmt::format("its format_version is {}, but this release reads up to {}",
                                   version, kBenchFormatVersion));
    rates_of(record);
    return record;
  } catch (const BenchJson::exception& error) {
    // The JSON library starts its message with an error code in brackets, which is removed.
    const std::string_view cause = error.what();
    throw refusal(cause.substr(cause.find("] ") + 2));
  } catch (const InputError& error) {
    throw refusal(error.what());
  }
}

BenchJson compare_records(const BenchJson& earlier, const BenchJson& now) {
  const std::vector<Rate> before = rates_of(earlier);
  BenchJson rows = BenchJson::array();
  for (const Rate& rate : rates_of(now)) {
    const auto match = std::ranges::find(before, rate.name, &Rate::name);
    if (match == before.end()) continue;
    const double ratio = rate.samples.median() / match->samples.median();
    BenchJson row = {{"case", rate.name},
                     {"earlier", match->samples.median()},
                     {"now", rate.samples.median()},
                     {"ratio", ratio},
                     {"noise", nullptr},
                     {"exceeds_noise", nullptr}};
    // A side with a single sample is taken to be as noisy as the other.
    const int repeated = static_cast<int>(rate.samples.values.size() > 1) +
                         static_cast<int>(match->samples.values.size() > 1);
    if (repeated > 0) {
      const double noise =
          std::max((rate.samples.spread() + match->samples.spread()) * 2 / repeated, kLeastNoise);
      row["noise"] = noise;
      row["exceeds_noise"] = std::max(ratio, 1 / ratio) - 1 > noise;
    }
    rows.push_back(std::move(row));
  }
  return rows;
}

}  // namespace deepcgs::detail
