// Tests logs as historians export them: newest row first, listed by tag, at uneven times, and with
// words among the numbers.

#include <algorithm>
#include <sstream>

#include "tests/support/logs.hpp"

namespace deepcgs::test {
namespace {

using testing::Contains;
using testing::ElementsAre;

std::string reversed_lines(const std::string& text) {
  std::string result;
  std::istringstream lines(text);
  for (std::string line; std::getline(lines, line);) result.insert(0, line + "\n");
  return result;
}

TEST(LogOrder, RowsFromTheNewestAreReversedWithOrWithoutATimeOption) {
  for (const char* stamp : {"{0}", "2026-03-02 08:00:{0:02}", "10:00:{0:02}"}) {
    const std::string text =
        "time,u,y\n" + reversed_lines(sample_lines(std::string(stamp) + ",{1},{2}"));
    expect_samples(read_text(text, {{"u"}, {"y"}, {}, "time"}), 1);
    expect_samples(read_text(text));
    EXPECT_THAT(read_text(text).warnings, Contains(HasSubstr("were reversed")));
  }
  expect_samples(read_text("time_left,u,y\n" + sample_lines("-{0},{1},{2}")));
}

TEST(LogOrder, ReversedRowsRunBackThroughMidnight) {
  const LogOptions timed{{"u"}, {"y"}, {}, "t"};
  for (const char* text : {"t,u,y\n00:00:01,4,1\n00:00:00,3,1\n23:59:59,2,1\n23:59:58,1,1\n",
                           "t,u,y\n02/04/26 00:00:01,4,1\n02/04/26 00:00:00,3,1\n"
                           "01/04/26 23:59:59,2,1\n01/04/26 23:59:58,1,1\n"})
    EXPECT_EQ(distance(read_text(text, timed).records.at(0).u, Eigen::Vector4d(1, 2, 3, 4)), 0);
}

TEST(LogWords, TheUserNamesWhatIsMissingAndTruthIsANumber) {
  const std::string text =
      "t,u,y\n0,TRUE,No Data\n1,true,1.5\n2,False,2.5\n3,true,-9999\n4,false,3.5\n5,I/O,1\n";
  const Log log = read_text(
      text, {.inputs = {"u"}, .outputs = {"y"}, .missing = {"no data", "I/O", "-9999.0"}});
  ASSERT_THAT(record_lengths(log), ElementsAre(2, 1));
  EXPECT_EQ(distance(log.records[0].u, Eigen::Vector2d(1, 0)), 0);
  EXPECT_EQ(log.records[1].y(0, 0), 3.5);
  EXPECT_THAT(refusal([&] { read_text(text); }), HasSubstr("missing option"));
}

TEST(Historian, TagsAreReadInAnyLayout) {
  const std::string stamp = "2026-03-02 08:00:{0:02}";
  const std::string of_u = sample_lines("FV1.OP;" + stamp + ";{1};192");
  const std::string of_y = sample_lines("TT1.PV;" + stamp + ";{2};216");
  const std::string other = sample_lines("Mode;" + stamp + ";Auto;192");
  const std::string header = "TagName;DateTime;Value;Quality\n";
  const std::string mixed =
      sample_lines(stamp + ",FV1.OP,{1},Good,pct\n" + stamp + ",TT1.PV,{2},Good,degC");
  for (const std::string& text :
       {header + of_u + other + of_y, header + reversed_lines(of_u + of_y),
        "Time,Point,PV,Status,Unit\n" + mixed,
        "Time,Tag,Value,Quality,Unit\n" + reversed_lines(mixed)}) {
    const Log log = read_text(text, {{"fv1.op"}, {"TT1.PV"}});
    expect_samples(log, 1);
    EXPECT_THAT(log.input_names, ElementsAre("FV1.OP"));
    EXPECT_THAT(refusal([&] { read_text(text, {{"FV1.OP"}, {"TT2"}}); }), HasSubstr("\"TT1.PV\""));
  }
}

TEST(Historian, AFailedReadingIsNeverBridged) {
  for (const char* failed : {"7,Bad", ",Bad", "I/O Timeout,Bad", "0,Uncertain"}) {
    std::string text = "Time,Tag,Value,Quality\n";
    for (int k = 0; k < 12; ++k) {
      text +=
          fmt::format("10:00:{:02},y,{}\n", 2 * k, k % 5 == 0 ? failed : fmt::format("{},Good", k));
      text += fmt::format("10:00:{:02},u,{},Good\n", 2 * k, -k);
    }
    EXPECT_THAT(record_lengths(read_text(text)), ElementsAre(4, 4, 1)) << failed;
    const Log fine = read_text(text, {.inputs = {"u"}, .outputs = {"y"}, .resample = 1});
    ASSERT_THAT(record_lengths(fine), ElementsAre(7, 7, 1)) << failed;
    EXPECT_EQ(distance(fine.records[1].y, VectorXd::LinSpaced(7, 6, 9)), 0);
    EXPECT_THAT(fine.warnings, Contains(HasSubstr("for their quality")));
  }
}

TEST(Historian, ResamplingHoldsInputsAndInterpolatesOutputs) {
  for (unsigned seed = 0; seed < 20; ++seed) {
    Dice dice(seed);
    std::string text = "time (ms),tag,value\n0,u,0\n0,y,1\n";
    std::vector<int> changes = {0};
    for (int t = 0; t < 60'000;) {
      t += dice.integer(300, 900);
      text += fmt::format("{},y,{}\n", t, 1 + 2e-3 * t);
      if (dice.chance(0.5)) text += fmt::format("{},u,{}\n", t + 7, changes.emplace_back(t + 7));
    }
    EXPECT_THAT(refusal([&] { read_text(text); }), HasSubstr("resample"));
    const Log log =
        read_text(text, {.inputs = {"u"}, .outputs = {"y"}, .resample = 0.5, .max_gap = 30});
    ASSERT_EQ(log.records.size(), 1);
    EXPECT_EQ(log.sample_time, 0.5);
    for (int k = 0; k <= 120; ++k) {
      EXPECT_NEAR(log.records[0].y(k, 0), 1 + k, 1e-9);
      EXPECT_EQ(log.records[0].u(k, 0), *std::prev(std::ranges::upper_bound(changes, 500 * k)));
    }
  }
}

TEST(Historian, AnOutageSplitsTheRecordUnlessItIsToBeBridged) {
  const std::string text = "t,u,y\n0,1,1\n1,1,2\n2,1,3\n50,1,4\n51,1,5\n";
  LogOptions options{.inputs = {"u"}, .outputs = {"y"}, .resample = 1};
  EXPECT_THAT(record_lengths(read_text(text, options)), ElementsAre(3, 2));
  options.max_gap = 48;
  EXPECT_THAT(record_lengths(read_text(text, options)), ElementsAre(52));
}

TEST(Historian, QualityCodesThatCouldMeanEitherAreAskedAbout) {
  const std::string text =
      "t,id,x,code\n" + sample_lines("{0},101,{1},0\n{0},102,{2},0") + "12,102,9,1\n";
  LogOptions options{.inputs = {"101"}, .outputs = {"102"}, .tag_columns = {"id", "x", "code"}};
  EXPECT_THAT(refusal([&] { read_text(text, options); }), HasSubstr("good_quality"));
  options.good_quality = {"0"};
  expect_samples(read_text(text, options), 1);
}

TEST(Historian, UnixTimesKeepTheirUnitAndTheirGrid) {
  for (const char* time : {"1772438400.{0:02}", "1772438400{0:02}0"}) {
    const std::string text =
        "t,tag,value\n" + sample_lines(fmt::format("{0},u,{{1}}\n{0},y,{{2}}", time));
    expect_samples(read_text(text, {.inputs = {"u"}, .outputs = {"y"}, .resample = 0.01}), 0.01);
  }
}

TEST(Historian, TimesOfDayAreCountedWithinEachTag) {
  const std::string text =
      "t,tag,value\n01:00,u,1\n09:00,u,2\n17:00,u,3\n01:00,y,4\n09:00,y,5\n17:00,y,6\n";
  EXPECT_EQ(distance(read_text(text).records.at(0).y, Eigen::Vector3d(4, 5, 6)), 0);
}

TEST(Historian, WhatFallsBetweenTwoSamplesIsNotPassedOver) {
  const std::string text = "t,tag,value,Good\n" + sample_lines("{0},u,{1},True\n{0},y,{2},True") +
                           "12,u,0,False\n13,u,1,True\n15,y,1,True\n15,y,2,True\n20,y,1,True\n";
  const Log log = read_text(text, {.inputs = {"u"}, .outputs = {"y"}, .resample = 5});
  EXPECT_THAT(record_lengths(log), ElementsAre(3, 1));
  EXPECT_THAT(log.warnings, Contains(HasSubstr("repeat a time")));
}

TEST(TwinCat, ChannelsHaveTheirNamesAndTheirOwnTimes) {
  const std::string header =
      "Name;Project\n\nName;u;Name;y\nData-Type;REAL64;Data-Type;REAL64\nSampleTime[ms];2;"
      "SampleTime[ms];2\nSymbolBased;True;SymbolBased;True\nUnit;(None);Unit;(None)\n\n";
  expect_samples(read_text(header + sample_lines("{0};{1};{0};{2}")));
  EXPECT_THAT(refusal([&] { read_text(header + sample_lines("{0};{1};{0}0;{2}")); }),
              HasSubstr("not read at the same times"));
}

}  // namespace
}  // namespace deepcgs::test
