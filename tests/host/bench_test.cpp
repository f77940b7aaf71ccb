// The statistics of `deepcgs bench`, and its comparison of two records.

#include "src/diagnostics/bench.hpp"

#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

using detail::BenchJson;

BenchJson record_of(const std::vector<double>& samples, int batch = 4) {
  BenchJson row = {{"loop", "fast"}, {"n_g", 891}, {"batch", batch}};
  detail::add_rate(row, "steps_per_second", "", {samples});
  return {{"results", BenchJson::array()}, {"loops", {row}}};
}

TEST(Bench, TheSpreadIsTheRangeOverTheMedian) {
  EXPECT_EQ((detail::Samples{{9, 1, 4}}.median()), 4);
  EXPECT_EQ((detail::Samples{{9, 1, 4, 6}}.spread()), 8.0 / 5);
}

TEST(Bench, AChangeCountsOnlyIfItExceedsBothSpreads) {
  const BenchJson earlier = record_of({95, 100, 105});
  for (const auto& [median, exceeds] :
       {std::pair{110.0, false}, {120.0, true}, {90.0, false}, {80.0, true}}) {
    const BenchJson row =
        detail::compare_records(earlier, record_of({0.975 * median, median, 1.025 * median}))[0];
    EXPECT_DOUBLE_EQ(row["ratio"], median / 100);
    EXPECT_NEAR(row["noise"], 0.15, 1e-12);
    EXPECT_EQ(row["exceeds_noise"], exceeds) << median;
  }
  EXPECT_TRUE(
      detail::compare_records(record_of({100}), record_of({200}))[0]["exceeds_noise"].is_null());
  EXPECT_TRUE(detail::compare_records(earlier, record_of({100}, 8)).empty());
}

TEST(Bench, ARecordWithoutSamplesOpensAndABrokenOneIsNamed) {
  const Scratch scratch;
  const BenchJson old = detail::read_bench_record(scratch.write(
      "old.json",
      R"({"results": [], "loops": [{"loop": "fast", "n_g": 891, "batch": 4, "steps_per_second": 50}]})"));
  EXPECT_EQ(detail::compare_records(old, record_of({99, 100, 101}))[0]["ratio"], 2);
  for (const std::string& text :
       {std::string("{"), std::string("[]"), std::string(100000, '['),
        std::string(R"({"results": [], "loops": [{"batch": "4"}]})"),
        std::string(R"({"format_version": 2, "results": [], "loops": []})")}) {
    EXPECT_THAT(refusal([&] { detail::read_bench_record(scratch.write("bad.json", text)); }),
                HasSubstr("bad.json is not a bench.json"));
  }
}

}  // namespace
}  // namespace deepcgs::test
