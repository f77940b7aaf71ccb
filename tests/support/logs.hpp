#pragma once

#include <fmt/format.h>

#include "src/data/formats/format.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {

inline Log read_text(const std::string& text, const LogOptions& options = {{"u"}, {"y"}},
                     const char* name = "log.csv") {
  return detail::select_log(detail::arranged(detail::parse_table({name, text, options}), options),
                            options);
}

inline std::vector<Eigen::Index> record_lengths(const Log& log) {
  std::vector<Eigen::Index> lengths;
  for (const Record& record : log.records) lengths.push_back(record.u.rows());
  return lengths;
}

/// The samples that the tests of each format write.
inline constexpr int kSamples = 12;
inline double sample_u(int k) { return (7 * k) % 11 + 0.25; }
inline double sample_y(int k) { return (5 * k) % 13 - 3.5; }

/// Returns a line for each sample. In the format, {0} is the sample's number, {1} is u and {2} is
/// y.
inline std::string sample_lines(const std::string& format) {
  std::string text;
  for (int k = 0; k < kSamples; ++k)
    text += fmt::format(fmt::runtime(format), k, sample_u(k), sample_y(k)) + '\n';
  return text;
}

inline void expect_samples(const Log& log, double sample_time = 0) {
  ASSERT_THAT(record_lengths(log), testing::ElementsAre(kSamples));
  for (int k = 0; k < kSamples; ++k) {
    ASSERT_EQ(log.records[0].u(k, 0), sample_u(k));
    ASSERT_EQ(log.records[0].y(k, 0), sample_y(k));
  }
  EXPECT_NEAR(log.sample_time, sample_time, 1e-9);
}

}  // namespace deepcgs::test
