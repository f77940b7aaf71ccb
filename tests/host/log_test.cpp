#include "deepcgs/log.hpp"

#include <fmt/format.h>
#include <matio.h>

#include "tests/support/logs.hpp"

namespace deepcgs::test {
namespace {

using testing::ElementsAre;

/// One of the ways in which a table can be saved.
struct Form {
  Dice dice;
  std::string separator = std::array{",", ";", "\t", " ", ", ", "   "}.at(dice.integer(0, 5));
  bool quoted = dice.chance(0.3);
  bool comma = (separator[0] != ',' || quoted) && dice.chance(0.5);
  bool header = dice.chance(0.7);
  bool trailing = dice.chance(0.3);
  std::string end = std::array{"\n", "\r\n", "\r"}.at(dice.integer(0, 2));

  explicit Form(unsigned seed) : dice(seed) {}

  std::string row(const std::vector<std::string>& cells, bool quote) const {
    std::string text;
    for (const std::string& cell : cells)
      text += (text.empty() ? "" : separator) + (quote ? '"' + cell + '"' : cell);
    return text + (trailing ? separator : "") + end;
  }

  /// Returns the text of the table, encoded in Windows-1252.
  std::string table(const MatrixXd& values) {
    std::string text =
        dice.chance(0.4) ? "Rig 3, run of 2026-01-05; operator notes" + end + end : "";
    if (header)
      text += row({"Heater (%)", "Other", "Temp 1 (\260C)"}, quoted || separator[0] == ' ');
    for (Eigen::Index i = 0; i < values.rows(); ++i) {
      std::vector<std::string> cells;
      for (const double value : values.row(i)) {
        cells.push_back(i % 2 == 0 ? fmt::format("{}", value) : fmt::format("{:+.17E}", value));
        if (comma) std::ranges::replace(cells.back(), '.', ',');
      }
      text += row(cells, quoted);
      if (dice.chance(0.1)) text += (dice.chance(0.5) ? separator + separator : "") + end;
    }
    return text;
  }

  std::string encode(const std::string& text) {
    const int kind = dice.integer(0, 5);
    std::string bytes = std::array{"", "", "\xEF\xBB\xBF", "\xFF\xFE", "\xFE\xFF", ""}.at(kind);
    for (const char c : text) {
      if (kind == 4) bytes += '\0';
      if ((kind == 1 || kind == 2) && c == '\260') bytes += '\xC2';
      bytes += c;
      if (kind == 3 || kind == 5) bytes += '\0';
    }
    return bytes;
  }
};

TEST(Logs, EveryWayOfSavingATableReadsTheSame) {
  for (int seed = 0; seed < 1500; ++seed) {
    Form form(seed);
    const MatrixXd values = 2000 * form.dice.matrix(form.dice.integer(3, 30), 3);
    const std::string text = form.table(values);
    SCOPED_TRACE(text);
    const Log log =
        read_text(form.encode(text),
                  form.header ? LogOptions{{" HEATER"}, {"temp1 (°c)"}} : LogOptions{{"1"}, {"3"}});
    ASSERT_EQ(log.records.size(), 1);
    ASSERT_EQ(distance(log.records[0].u, values.col(0)) + distance(log.records[0].y, values.col(2)),
              0);
  }
}

TEST(Logs, PreamblesAndFootersNeverBecomeSamples) {
  int refused = 0;
  for (int seed = 0; seed < 1500; ++seed) {
    Form form(seed);
    Dice& dice = form.dice;
    const MatrixXd values = 2000 * dice.matrix(dice.integer(9, 30), 2);
    const int first_column = dice.integer(0, 2);
    const auto row = [&](const std::string& first, double u, double y) {
      std::vector<std::string> cells = {first, fmt::format("{:.10e}", u),
                                        fmt::format("{:.10e}", y)};
      for (std::string& cell : cells) std::ranges::replace(cell, '.', form.comma ? ',' : '.');
      return form.row(cells, form.quoted);
    };
    const auto pick = [&](const auto& list) {
      return list.at(dice.integer(0, static_cast<int>(list.size()) - 1));
    };
    std::string text;
    for (int k = dice.integer(0, 3); k > 0; --k)
      text += dice.chance(0.5) ? row(pick(std::array{"Range", "Rate"}), 10, 5)
                               : pick(std::array{"Rig 3, run 7", "2026", "# 1 2 3", ""}) + form.end;
    text += form.row({"t", "u", "y"}, form.quoted);
    for (int k = dice.integer(0, 2); k > 0; --k)
      text += row(pick(std::array{"Gain", "Offset", "Zero"}), k, 100);
    for (int k = 0; k < values.rows(); ++k)
      text +=
          row(fmt::format(fmt::runtime(std::array{"{}", "2026-03-24T10:00:{:02}", "10:{:02}:00"}.at(
                              first_column)),
                          k),
              values(k, 0), values(k, 1));
    if (dice.chance(0.3)) text += form.end;
    for (int k = dice.integer(0, 3); k > 0; --k)
      text += dice.chance(0.7)
                  ? row(pick(std::array{"Total", "Mean", "P95", "Std"}), dice.uniform(0, 9), 3)
                  : "End of log" + form.end;
    SCOPED_TRACE(text);
    try {
      const Log log = read_text(form.encode(text));
      ASSERT_EQ(log.records.size(), 1);
      ASSERT_LT(
          distance(log.records[0].u, values.col(0)) + distance(log.records[0].y, values.col(1)),
          1e-6);
    } catch (const InputError& error) {
      ASSERT_THAT(error.what(), HasSubstr("line "));
      ++refused;
    }
  }
  EXPECT_LT(refused, 15);
}

TEST(Logs, DamagedFilesGiveFiniteValuesOrAMessage) {
  int accepted = 0;
  for (int seed = 0; seed < 1500; ++seed) {
    Form form(seed);
    std::string bytes = form.encode(form.table(form.dice.matrix(6, 3)));
    bytes[form.dice.integer(0, static_cast<int>(bytes.size()) - 1)] =
        static_cast<char>(form.dice.integer(0, 255));
    try {
      for (const Record& record : read_text(bytes, {{"1"}, {"3"}}).records)
        ASSERT_TRUE(record.u.allFinite() && record.y.allFinite());
      ++accepted;
    } catch (const InputError& error) {
      ASSERT_THAT(error.what(), HasSubstr("log.csv"));
    }
  }
  EXPECT_GT(accepted, 100);
}

TEST(Logs, AMissingValueSplitsTheRecord) {
  for (const std::string missing : {"", "NaN", "n/a", "#N/A", "-", "inf"}) {
    const Log log = read_text("u,y,other\n1,2,\n3,4,5\n" + missing + ",6,7\n8,9,x\n");
    EXPECT_THAT(record_lengths(log), ElementsAre(2, 1)) << missing;
    EXPECT_THAT(log.warnings, ElementsAre(HasSubstr("line 4")));
  }
  EXPECT_THAT(record_lengths(read_text("u y z\n1 2 3\n4 6\n7 8 9\n1 2 3\n")), ElementsAre(1, 2));
  EXPECT_THAT(record_lengths(read_text("u,y\n1,2\n3,4\nu,y\n5,6\n7,8\n9,1\nEnd of log\n")),
              ElementsAre(2, 3));
}

TEST(Logs, TimeRevealsGapsAndUnevenSampling) {
  const LogOptions options{.inputs = {"u"}, .outputs = {"y"}, .time = "t"};
  Log log = read_text("t,u,y\n0,1,1\n1,1,1\n2,1,1\n5,1,1\n6.3,1,1\n7.3,1,1\n7.3,1,1\n", options);
  EXPECT_THAT(record_lengths(log), ElementsAre(3, 3, 1));
  EXPECT_THAT(log.warnings,
              ElementsAre(HasSubstr("line 5: a gap"), HasSubstr("line 8"), HasSubstr("uneven")));
  log = read_text(
      "t;u;y\n2026-01-31 23:59:58;1,5;1\n2026-02-01 00:00:00;1;1\n2026-02-01T00:00:02Z;1;1\n",
      options);
  EXPECT_EQ(log.sample_time, 2);
  EXPECT_THAT(record_lengths(log), ElementsAre(3));
}

TEST(Logs, AmbiguityIsRefusedWithTheLineAndTheCause) {
  const auto why = [](const char* text) { return refusal([&] { read_text(text); }); };
  EXPECT_THAT(why("u,y\n1,5,2,5\n3,5,4,5\n"),
              HasSubstr("line 1 names 2 columns, but the rows have 4"));
  EXPECT_THAT(why("u;y\n1,5;2\n1.234;3\n"), HasSubstr("line 3: in \"1.234\" the mark"));
  EXPECT_THAT(why("u,y\n999,2\n\"1,234\",3\n"), HasSubstr("line 3: in \"1,234\" the mark"));
  EXPECT_THAT(why("u,y\n1.5,2\n1.5,2\n1,5,2\n1.5,2\n1.5,2\n1.5,2\n"),
              HasSubstr("line 4 has 3 cells"));
  EXPECT_THAT(why("u,y\n1,2\n3,4x\n5,6\n7,8\n9,9\n"), HasSubstr("line 3: \"4x\" is not a number"));
  EXPECT_THAT(why("u,y,z\nca. 1,2,3\n4,5,6\n7,8,9\n"),
              HasSubstr("line 2: \"ca. 1\" is not a number"));
  EXPECT_THAT(why("U,U ,y\n1,2,3\n"), HasSubstr("fits columns 1 and 2"));
  EXPECT_THAT(why("a,y\n1,2\n"), HasSubstr("no column \"u\"; give one of 1 \"a\""));
  EXPECT_THAT(why(""), HasSubstr("empty"));
  EXPECT_EQ(
      read_text("u,y\n999,2\n\"1,234\",3\n", {.inputs = {"u"}, .outputs = {"y"}, .decimal = '.'})
          .records[0]
          .u(1),
      1234);
}

TEST(Logs, LimitsAreEnforcedAtOnce) {
  const Scratch scratch;
  std::filesystem::resize_file(scratch.write("huge.csv", "u,y\n"), std::size_t{3} << 30);
  EXPECT_THAT(refusal([&] {
                read_log(scratch / "huge.csv", {{"u"}, {"y"}});
              }),
              HasSubstr("limit of 2048 MiB"));
  EXPECT_THAT(refusal([] { read_text(std::string(2 << 20, '1')); }), HasSubstr("line 1 is longer"));
}

TEST(Logs, ReadsMatlabVectorsAndMatrices) {
  const Scratch scratch;
  MatrixXd y = Dice(1).matrix(5, 2);
  std::array<std::int16_t, 5> u = {1, -2, 3, 4, 5};
  y(3, 1) = NAN;
  for (const mat_ft version : {MAT_FT_MAT4, MAT_FT_MAT5}) {
    mat_t* file = Mat_CreateVer((scratch / "log.mat").c_str(), nullptr, version);
    const auto add = [&](const char* name, matio_classes kind, matio_types type,
                         std::array<std::size_t, 2> size, void* data) {
      matvar_t* variable = Mat_VarCreate(name, kind, type, 2, size.data(), data, 0);
      Mat_VarWrite(file, variable, MAT_COMPRESSION_ZLIB);
      Mat_VarFree(variable);
    };
    add("U", MAT_C_INT16, MAT_T_INT16, {1, 5}, u.data());
    add("y", MAT_C_DOUBLE, MAT_T_DOUBLE, {5, 2}, y.data());
    Mat_Close(file);
    const Log log = read_log(scratch / "log.mat", {{"u"}, {"y"}});
    EXPECT_THAT(record_lengths(log), ElementsAre(3, 1));
    EXPECT_EQ(log.records[0].u(1), -2);
    EXPECT_EQ(distance(log.records[0].y, y.topRows(3)), 0);
  }
}

TEST(Logs, ThePublishedOnesAreReadAndJudged) {
  if (outside_data().empty()) GTEST_SKIP() << "DEEPCGS_TEST_DATA is not set";
  const auto check = [](const char* name, const LogOptions& columns, long samples) {
    DataCheck found = check_data(read_log(outside_data() / "logs" / name, columns).records, 6, 10);
    EXPECT_EQ(found.samples, samples) << name;
    return found;
  };
  EXPECT_GT(check("cascaded_tanks_dataBenchmark.csv", {{"uEst"}, {"yEst"}}, 1024).fit_percent[0],
            70);
  EXPECT_GT(check("daisy_dryer.dat", {{"1"}, {"2"}}, 1000).fit_percent[0], 80);
  EXPECT_TRUE(check("daisy_glassfurnace.dat", {{"2", "3", "4"}, {"5", "6"}}, 1247)
                  .excitation.persistently_exciting);
  check("tclab_mimo_1s.txt",
        {.inputs = {"heater 1", "heater 2"}, .outputs = {"temperature 1"}, .time = "time"}, 599);
}

}  // namespace
}  // namespace deepcgs::test
