// Text files as instruments and programs write them.

#include "tests/support/logs.hpp"

namespace deepcgs::test {
namespace {

using testing::Contains;
using testing::ElementsAre;

const LogOptions kTimed{.inputs = {"u"}, .outputs = {"y"}, .time = "time"};

TEST(TextFormats, RowsThatAreNoSamplesAreLeftOutAndNamed) {
  const std::string rows = sample_lines("{0},{1},{2}");
  const auto expect_passed_over = [](const std::string& text, const char* line) {
    SCOPED_TRACE(text);
    const Log log = read_text(text);
    expect_samples(log);
    EXPECT_THAT(log.warnings, Contains(HasSubstr(line)));
  };
  expect_passed_over("t,u,y\n" + rows + "\nMin,1,2\nMax,3,4\nSum,5,6\n", "line 15");
  expect_passed_over(
      "t,u,y\nGain,10,100\nOffset,0.5,2\n" + sample_lines("2026-03-24 12:{0:02}:00,{1},{2}"),
      "line 2");
  expect_passed_over("t,u,y\n" + sample_lines("2026-03-24 12:{0:02}:00,{1},{2}") + "Total,70,80\n",
                     "line 14");
  expect_passed_over("t,u,y\n" + rows + ",70,80\n", "line 14");
  expect_passed_over("run,u,y\n" + sample_lines("A,{1},{2}") + "Total,70,80\n", "line 14");
  expect_passed_over("u,y\n" + sample_lines("{1},{2}") + "58,28\n4.8333,2.3333\n", "line 14");
  expect_passed_over("t,u,y\n" + rows + "12,3", "cut short");
  expect_samples(read_text("1,20,300\nt,u,y\n" + rows));
  EXPECT_THAT(record_lengths(read_text("t,u,y\n" + rows + "Subtotal,5,6\n" + rows)),
              ElementsAre(12, 12));
}

TEST(TextFormats, AHeaderOfNumbersAndTheEndOfALineAreNoSamples) {
  expect_samples(read_text(",0,1\n" + sample_lines("{0},{1},{2}"), {{"2"}, {"3"}}));
  expect_samples(
      read_text("== capture ==\n.5,1\n" + sample_lines("{0},{1},{2},0"), {{"2"}, {"3"}}));
  EXPECT_THAT(record_lengths(read_text("0,1,2\n7,4,4\n3,5,1\n", {{"#2"}, {"#3"}})), ElementsAre(2));
  EXPECT_THAT(record_lengths(read_text("0,1,2\n5,4,4\n10,5,1\n", {{"2"}, {"3"}})), ElementsAre(3));
}

TEST(TextFormats, ANameThatIsANumberCanBeToldFromAPosition) {
  const std::string scope = "x-axis,1,2\nsecond,Volt,Volt\n" + sample_lines("{0},{1},{2}");
  expect_samples(read_text(scope, {.inputs = {"'1'"}, .outputs = {"#3"}, .time = "x-axis"}), 1);
  EXPECT_THAT(read_text(scope, {{"1"}, {"3"}}).warnings,
              Contains(HasSubstr("1 was taken for a position")));
}

TEST(TextFormats, InstrumentsAndProgramsAreReadByTheirChannels) {
  expect_samples(read_text("\"time\" \"u\" \"y\"\n" + sample_lines("\"r{0}\" {0} {1} {2}"), kTimed),
                 1);
  expect_samples(read_text("X,u,y,Start,Increment,\nSequence,Volt,Volt,-1e-2,5e-4\n" +
                               sample_lines("{0},{1},{2},"),
                           kTimed),
                 5e-4);
  expect_samples(read_text("Ready\n" + sample_lines("u: {1} V, y: {2}")));
  expect_samples(read_text("5,y:1\n" + sample_lines("u={1}\ty={2}")));
  expect_samples(read_text(sample_lines("10:00:{0:02}.500 -> u:{1},y:{2}"), kTimed), 1);
  expect_samples(
      read_text("09:59:59.000 -> u,y\n" + sample_lines("10:00:{0:02}.500 -> {1},{2}"), kTimed), 1);
  expect_samples(read_text(sample_lines("[10:00:{0:02}] {1} {2}"),
                           {.inputs = {"2"}, .outputs = {"3"}, .time = "1"}),
                 1);
}

TEST(TextFormats, LabviewsSegmentsFormOneTable) {
  const std::string start =
      "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t.\n***End_of_Header***\t\n\t\n";
  const auto segment = [](const char* x0) {
    return fmt::format(
               "Channels\t2\t\t\nSamples\t12\t12\t\nX0\t{0}\t{0}\t\nDelta_X\t0.5\t0.5\t\n***End_of_"
               "Header***\t\t\t\nX_Value\tu\ty\tComment\n",
               x0) +
           sample_lines("\t{1}\t{2}");
  };
  expect_samples(read_text(start + segment("0"), kTimed), 0.5);
  expect_samples(read_text(start + segment("0"), {{"2"}, {"3"}}));
  EXPECT_THAT(
      record_lengths(read_text(start + segment("0") + segment("6") + segment("99"), kTimed)),
      ElementsAre(24, 12));
  EXPECT_THAT(refusal([&] { read_text(start); }), HasSubstr("cut short"));
}

TEST(TextFormats, TimeStampsAreReadAsPeopleWriteThem) {
  for (const auto& [stamp, step] :
       std::vector<std::pair<std::string, double>>{{"24/03/2026 12:{0:02}:00", 60},
                                                   {"3/24/2026 1:{0:02}:00 PM", 60},
                                                   {"24.03.26 12:{0:02}", 60},
                                                   {"24-Mar-2026 12:00:{0:02}", 1},
                                                   {"\"March 24, 2026 12:00:{0:02} a.m.\"", 1},
                                                   {"Tue Mar 24 12:00:{0:02} 2026", 1},
                                                   {"2026-03-24 12:{0:02}:00 +0100", 60},
                                                   {"2026-03-24T12:00:00.{0:03}Z", 1e-3},
                                                   {"2026/03/24/12:00:{0:02}.000000", 1},
                                                   {"20260324T12{0:02}00", 60},
                                                   {"2026-03-24 {0:02}:00:00 UTC", 3600},
                                                   {"12:00:00:{0:03}", 1e-3},
                                                   {"{0:02}:00.5", 60},
                                                   {"0 days 00:00:{0:02}.500000", 1},
                                                   {"{0}.00:00:00", 86400},
                                                   {"{0} min", 60},
                                                   {"PT{0}.5S", 1}}) {
    SCOPED_TRACE(stamp);
    expect_samples(read_text("time,u,y\n" + sample_lines(stamp + ",{1},{2}"), kTimed), step);
  }
}

std::vector<double> steps_of(const std::vector<std::string>& stamps,
                             DateOrder order = DateOrder::automatic) {
  std::string text = "time;u\n";
  for (const std::string& stamp : stamps) text += stamp + ";1\n";
  const LogOptions options{.date_order = order};
  std::vector<std::string> doubts;
  const std::vector<double> time =
      detail::parse_table({"log", text, options}).checked(0, true, doubts).values;
  std::vector<double> steps;
  for (std::size_t k = 1; k < time.size(); ++k) steps.push_back(time[k] - time[k - 1]);
  return steps;
}

TEST(TextFormats, TimeRunsOnThroughMidnightNoonAndChangesOfZone) {
  for (const std::vector<std::string>& stamps : std::vector<std::vector<std::string>>{
           {"23:58:00", "23:59:00", "00:00:00", "00:01:00"},
           {"11:58 PM", "11:59 PM", "12:00 AM", "12:01 AM"},
           {"1/2/2026 11:59 am", "1/2/2026 12:00 pm", "1/2/2026 12:01 pm"},
           {"2026-03-29 01:59:00+01:00", "2026-03-29 03:00:00+02:00", "2026-03-29 01:01:00Z"},
           {"2026-10-25 02:59 CEST", "2026-10-25 02:00 CET", "2026-10-25 02:01 CET"},
           {"2026-03-08T01:59-05", "2026-03-08T03:00-04"},
           {"2026-02-28 23:59", "2026-03-01", "2026-03-01 00:01"},
           {"03/04/2026 23:58", "03/04/2026 23:59", "04/04/2026 00:00", "04/04/2026 00:01"},
           {"03/04/2026 23:58", "03/04/2026 23:59", "03/05/2026 00:00", "03/05/2026 00:01"}})
    EXPECT_THAT(steps_of(stamps), testing::Each(60)) << stamps[0];
}

TEST(TextFormats, StampsThatCouldMeanTwoThingsAreRefused) {
  const std::vector<std::string> days = {"01/02/2026", "02/02/2026", "03/02/2026"};
  EXPECT_THAT(refusal([&] { steps_of(days); }),
              HasSubstr("line 2: in \"01/02/2026\" either the day or the month"));
  EXPECT_THAT(steps_of(days, DateOrder::day_first), testing::Each(86400));
  EXPECT_THAT(steps_of(days, DateOrder::month_first), ElementsAre(31 * 86400, 28 * 86400));
  EXPECT_THAT(refusal([] {
                steps_of({"13/01/2026", "01/14/2026"});
              }),
              HasSubstr("line 3 has the month first"));
  EXPECT_THAT(refusal([] {
                steps_of({"2026-03-29 01:59 ABST", "2026-03-29 03:00 ABDT"});
              }),
              HasSubstr("line 3: the zone"));
}

TEST(TextFormats, ADateAndATimeMayStandInTwoColumns) {
  const std::string text =
      "Date;Time;u;y\n24.03.2026;23:59:00;1;1\n25.03.2026;00:00:00;1;1\n25.03.2026;00:01:00;1;"
      "1\n26.03.2026;00:02:00;1;1\n";
  for (const char* time : {"time", "date,time", "1+2"})
    EXPECT_THAT(record_lengths(read_text(text, {.inputs = {"u"}, .outputs = {"y"}, .time = time})),
                ElementsAre(3, 1));
  expect_samples(read_text("time u y\n" + sample_lines("2026-03-24 12:00:{0:02} {1} {2}"), kTimed),
                 1);
}

TEST(TextFormats, WhatIsNotReadIsNamed) {
  using namespace std::string_literals;
  for (const auto& [start, name] : {std::pair{"\x93NUMPY\1\0"s, "NumPy"},
                                    {"PAR1\x15\0"s, "Parquet"},
                                    {"TDSm\0\0"s, "TDMS"},
                                    {"\xD0\xCF\x11\xE0\0"s, ".xlsx or CSV"},
                                    {"[{\"u\": 1, \"y\": 2}]"s, "JSON"}})
    EXPECT_THAT(refusal([text = start] { read_text(text); }), HasSubstr(name));
}

TEST(TextFormats, TooManyCellsAreRefusedBeforeAnyIsRead) {
  std::string text;
  for (int c = 0; c < 10'000; ++c) text += fmt::format("c{},", c);
  for (int row = 0; row < 25'001; ++row) text += "\n1,2";
  EXPECT_THAT(refusal([&] {
                read_text(text, {{"1"}, {"2"}});
              }),
              HasSubstr("25001 rows of 10000 columns"));
}

}  // namespace
}  // namespace deepcgs::test
