// The summary's reader and its ordering, and the statistics of a report.

#include "src/study/report/results.hpp"

#include <fmt/format.h>

#include <fstream>
#include <numeric>

#include "src/study/results/ordered_summary.hpp"
#include "src/study/statistics/distributions.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

using testing::ElementsAre;

TEST(Summary, RowsOfAnyLengthAreReadWholeAndACutOneIsNot) {
  const Scratch scratch;
  Dice dice(1);
  std::vector<std::string> labels;
  std::string text = "run,label\n";
  for (int run = 0; run < 300; ++run) {
    labels.emplace_back(run % 100 == 7 ? 300'000 : dice.integer(0, 2000), 'a' + run % 26);
    text += fmt::format("{},{}\n", run, labels.back());
  }
  EXPECT_TRUE(text_column(scratch.write("summary.csv", text + "300,cut"), "label") == labels);
}

TEST(Summary, ASpreadsheetsByteOrderMarkAndLineEndsAreDropped) {
  const Scratch scratch;
  const auto file = scratch.write("summary.csv", "\xEF\xBB\xBFrun,status\r\n1,ok\r\n0,ok\r\n");
  detail::OrderedSummary(file, 2, {}).commit(2);
  EXPECT_EQ(contents(file), "run,status\n0,ok\n1,ok\n");
}

TEST(Summary, AFileThatCannotBeReadIsNotTakenForAnEmptyOne) {
  const Scratch scratch;
  EXPECT_THROW(detail::CsvReader(scratch / ""), std::system_error);
}

TEST(Summary, RowsComeInOrderAndOnceWhateverTheMemory) {
  constexpr int kRunCount = 200;
  const Scratch scratch;
  for (unsigned seed = 0; seed < 12; ++seed) {
    Dice dice(seed);
    const int disorder = dice.integer(0, seed % 2 == 0 ? 10 : 2 * kRunCount);
    std::multimap<int, std::string> journal;
    std::vector<std::string> expected;
    for (int run = -2; run < kRunCount + 2; ++run) {
      if (seed % 3 == 0 && dice.chance(0.1)) continue;
      const std::string row = fmt::format("{},{}", run, run % 7 == 0 ? "diverged" : "ok");
      for (int copies = dice.chance(0.1) ? 2 : 1; copies > 0; --copies)
        journal.emplace(run + dice.integer(0, disorder), row);
      if (run >= 0 && run < kRunCount) expected.push_back(row);
    }
    std::string text = "5\nfive,ok\n";
    for (const auto& [place, row] : journal) text += row + "\n";
    for (const std::size_t memory : {0, 1000, 1'000'000}) {
      const std::filesystem::path file = scratch.write("summary.csv", "run,status\n");
      std::vector<std::string> found;
      const auto watcher = [&](const detail::OrderedRow& row) {
        EXPECT_EQ(row.run, std::stoi(found.emplace_back(row.line)));
        EXPECT_EQ(row.failed, row.run % 7 == 0);
      };
      detail::OrderedSummary ordered(file, kRunCount, watcher, memory);
      for (std::size_t written = 0; written < text.size();) {
        const std::string piece = text.substr(written, dice.integer(0, 200));
        std::ofstream(file, std::ios::app) << piece;
        written += piece.size();
        ordered.catch_up(dice.integer(0, 40));
      }
      ordered.commit(std::ssize(expected));
      EXPECT_EQ(found, expected) << "seed " << seed << ", memory " << memory;
      EXPECT_EQ(contents(file), fmt::format("run,status\n{}\n", fmt::join(expected, "\n")));
    }
  }
}

TEST(Summary, ACopyThatLacksRowsDoesNotReplaceIt) {
  const Scratch scratch;
  const std::string text = "run,status\n1,ok\n0,ok\n";
  const std::filesystem::path file = scratch.write("summary.csv", text);
  EXPECT_THROW(detail::OrderedSummary(file, 3, {}).commit(3), std::system_error);
  EXPECT_EQ(contents(file), text);
  EXPECT_FALSE(std::filesystem::exists(scratch / "summary.csv.partial"));
}

TEST(Report, AHistogramCountsExactlyWhatLiesBetweenItsEdges) {
  for (unsigned seed = 0; seed < 40; ++seed) {
    Dice dice(seed);
    const double scale = std::pow(10, dice.integer(-6, seed % 4 == 0 ? 300 : 9));
    const double centre = seed % 2 == 0 ? 0 : dice.uniform(-20, 20);
    std::vector<double> values = {centre * scale};
    for (int k = 0; k < 300; ++k)
      values.push_back(scale * (centre + std::pow(dice.uniform(-1, 1), 3)));
    detail::Histogram histogram;
    for (const double value : values) histogram.add(value);
    for (const std::size_t most : {detail::Histogram::kMostBins, std::size_t{11}}) {
      histogram.coarsen_to(most);
      const std::vector<std::int64_t>& counts = histogram.counts();
      EXPECT_THAT(counts.size(), testing::AllOf(testing::Le(most), testing::Gt(most / 2)));
      EXPECT_EQ(std::reduce(counts.begin(), counts.end()), values.size());
      for (std::size_t bin = 0; bin < counts.size(); ++bin) {
        const auto inside = [&](double value) {
          return value >= histogram.edge(bin) && value < histogram.edge(bin + 1);
        };
        EXPECT_EQ(counts[bin], std::ranges::count_if(values, inside)) << "seed " << seed;
      }
    }
  }
}

TEST(Report, ADistributionPassesOverWhatIsNotFinite) {
  detail::Distribution metric;
  for (const double value : {2.0, HUGE_VAL, 0.0, std::nan(""), 4.0}) metric.add(value);
  EXPECT_THAT((std::vector{metric.low, metric.sum, metric.high}), ElementsAre(0, 6, 4));
  EXPECT_EQ(metric.count, 3);
}

TEST(Report, TheWorstRunsAreTheFailuresAndThenTheLargestErrors) {
  const Scratch scratch;
  scratch.write("study.toml", "[monte_carlo]\nruns = 30\n");
  scratch.write("summary.csv", "run,status,rmse,input_energy,max_error,solve_seconds\n");
  detail::Results results(scratch / "");
  for (int run = 0; run < 30; ++run)
    results.add_row(
        fmt::format("{},{},{},1,1,1", run, run % 20 == 1 ? "diverged" : "ok", run % 10));
  std::vector<std::int64_t> worst;
  for (const detail::RunRow& row : results.worst_rows) worst.push_back(row.run);
  EXPECT_THAT(worst, ElementsAre(1, 21, 9, 19, 29, 8, 18, 28, 7, 17));
  EXPECT_EQ(results.distributions.at(results.column("rmse")).count, 28);
}

TEST(Report, WilsonsIntervalHasItsKnownValues) {
  EXPECT_NEAR(detail::wilson_interval(0, 48)[1], 0.0741, 1e-4);
  EXPECT_NEAR(detail::wilson_interval(50, 100)[0], 0.4038, 1e-4);
}

}  // namespace
}  // namespace deepcgs::test
