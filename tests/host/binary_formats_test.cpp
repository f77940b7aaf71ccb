// Tests the readers of MATLAB files, workbooks and gzip, on files that matio, libzip and zlib
// write.

#include <matio.h>
#include <zip.h>
#include <zlib.h>

#include "src/data/formats/inflate.hpp"
#include "tests/support/logs.hpp"

namespace deepcgs::test {
namespace {

using Sizes = std::vector<std::size_t>;

matvar_t* numbers(const char* name, Sizes sizes, std::vector<double> values) {
  return Mat_VarCreate(name, MAT_C_DOUBLE, MAT_T_DOUBLE, static_cast<int>(sizes.size()),
                       sizes.data(), values.data(), 0);
}

matvar_t* letters(const char* name, Sizes sizes, std::string text) {
  return Mat_VarCreate(name, MAT_C_CHAR, MAT_T_UINT8, 2, sizes.data(), text.data(), 0);
}

/// Makes a struct array. `values` holds all the fields of the first element, then those of the
/// second, and so on.
matvar_t* structure(const char* name, std::vector<const char*> fields,
                    const std::vector<matvar_t*>& values) {
  Sizes sizes = {1, values.size() / fields.size()};
  matvar_t* made = Mat_VarCreateStruct(name, 2, sizes.data(), fields.data(), fields.size());
  for (std::size_t k = 0; k < values.size(); ++k)
    Mat_VarSetStructFieldByIndex(made, k % fields.size(), k / fields.size(), values[k]);
  return made;
}

std::vector<double> samples_of(double (*sample)(int)) {
  std::vector<double> values;
  for (int k = 0; k < kSamples; ++k) values.push_back(sample(k));
  return values;
}

double sample_time(int k) { return 0.5 * k; }

class BinaryFormats : public testing::Test {
 protected:
  std::string mat_file(const std::vector<matvar_t*>& variables, mat_ft version,
                       bool packed = false) const {
    mat_t* file = Mat_CreateVer((scratch / "log.mat").c_str(), nullptr, version);
    for (matvar_t* variable : variables) {
      Mat_VarWrite(file, variable, packed ? MAT_COMPRESSION_ZLIB : MAT_COMPRESSION_NONE);
      Mat_VarFree(variable);
    }
    Mat_Close(file);
    return contents(scratch / "log.mat");
  }

  std::string scope_file(mat_ft version, bool packed) const {
    matvar_t* signals = structure(
        nullptr, {"values", "label"},
        {numbers(nullptr, {kSamples, 1}, samples_of(sample_u)), letters(nullptr, {1, 3}, "<u>"),
         numbers(nullptr, {1, 1, kSamples}, samples_of(sample_y)), letters(nullptr, {1, 1}, "y")});
    return mat_file(
        {structure("scope", {"time", "signals"},
                   {numbers(nullptr, {kSamples, 1}, samples_of(sample_time)), signals})},
        version, packed);
  }

  std::string workbook(const std::vector<std::pair<std::string, std::string>>& parts) const {
    zip_t* zip = zip_open((scratch / "book.xlsx").c_str(), ZIP_CREATE | ZIP_TRUNCATE, nullptr);
    for (const auto& [name, text] : parts)
      zip_file_add(zip, name.c_str(), zip_source_buffer(zip, text.data(), text.size(), 0), 0);
    zip_close(zip);
    return contents(scratch / "book.xlsx");
  }

  static Log read_mat(const std::string& bytes,
                      const LogOptions& options = {
                          .inputs = {"u"}, .outputs = {"y"}, .time = "time"}) {
    return read_text(bytes, options, "log.mat");
  }

  Scratch scratch;
};

TEST_F(BinaryFormats, SimulinksSignalsAreFoundByLabelOrByPath) {
  for (const mat_ft version : {MAT_FT_MAT5, MAT_FT_MAT73}) {
    const std::string bytes = scope_file(version, true);
    expect_samples(read_mat(bytes), 0.5);
    expect_samples(read_mat(bytes, {{"scope.signals(1).values"}, {"3"}}));
  }
}

TEST_F(BinaryFormats, DspacesChannelsAreFoundByName) {
  const auto channel = [](double (*sample)(int)) {
    return numbers(nullptr, {1, kSamples}, samples_of(sample));
  };
  matvar_t* x = structure(nullptr, {"Data"}, {channel(sample_time)});
  matvar_t* y = structure(nullptr, {"Name", "Data"},
                          {letters(nullptr, {1, 1}, "y"), channel(sample_y),
                           letters(nullptr, {1, 1}, "u"), channel(sample_u)});
  expect_samples(read_mat(mat_file({structure("rec", {"X", "Y"}, {x, y})}, MAT_FT_MAT5),
                          {.inputs = {"u"}, .outputs = {"y"}, .time = "rec.X.Data"}),
                 0.5);
}

TEST_F(BinaryFormats, AMatlabFileThatIsCutShortAnywhereIsRefused) {
  for (const std::string& whole : {scope_file(MAT_FT_MAT5, false), scope_file(MAT_FT_MAT5, true),
                                   scope_file(MAT_FT_MAT73, false)}) {
    for (std::size_t size = 136; size < whole.size() - 8; size += whole.size() / 40)
      ASSERT_THAT(refusal([&] { read_mat(whole.substr(0, size)); }), HasSubstr("cut short"))
          << size;
  }
}

TEST_F(BinaryFormats, AnObjectIsNamedAndItsBytesAreNoColumn) {
  std::string bytes = mat_file({}, MAT_FT_MAT5);
  const auto add = [&](std::initializer_list<std::uint32_t> words, const std::string& text = "") {
    for (const std::uint32_t word : words)
      bytes.append(reinterpret_cast<const char*>(&word), sizeof(word));
    bytes += text;
    bytes.resize((bytes.size() + 7) / 8 * 8);
  };
  add({MAT_T_MATRIX, 72, MAT_T_UINT32, 8, MAT_C_OPAQUE, 0, MAT_T_INT8, 3}, "out");
  add({MAT_T_INT8, 4}, "MCOS");
  add({MAT_T_INT8, 10}, "timeseries");
  add({MAT_T_MATRIX, 56, MAT_T_UINT32, 8, MAT_C_UINT8, 0, MAT_T_INT32, 8, 1, 8, MAT_T_INT8, 0,
       MAT_T_UINT8, 8},
      "12345678");
  EXPECT_THAT(refusal([&] {
                read_mat(bytes, {{"1"}, {"1"}});
              }),
              HasSubstr("out (a MATLAB object of class timeseries)"));
}

TEST_F(BinaryFormats, AModelicaResultHasAliasesAndEvents) {
  std::vector<double> data;
  for (int k = 0; k < kSamples; ++k) {
    if (k == 4 || k == 7)
      data.insert(data.end(), {sample_time(k) - (k == 4 ? 0.2 : 0), 9, 9,
                               sample_time(k) - (k == 4 ? 0.2 : 0), 8, 8});
    data.insert(data.end(), {sample_time(k), -sample_y(k), sample_u(k)});
  }
  std::string kind;
  for (int k = 0; k < 11; ++k) kind += {"Atrajectory"[k], "1.1        "[k], ' ', "binTrans   "[k]};
  expect_samples(
      read_mat(mat_file(
          {letters("Aclass", {4, 11}, kind), letters("name", {4, 4}, "Timek   u   y   "),
           numbers("dataInfo", {4, 4}, {0, 1, 0, -1, 1, 2, 0, 0, 2, 3, 0, -1, 2, -2, 0, -1}),
           numbers("data_1", {2, 2}, {0, 1, 5.5, 1}),
           numbers("data_2", {3, data.size() / 3}, data)},
          MAT_FT_MAT4)),
      0.5);
}

TEST_F(BinaryFormats, GzipMayHoldAnyOfTheOthers) {
  for (const std::string& inside :
       {"time,u,y\n" + sample_lines("{0}e-1,{1},{2}"), scope_file(MAT_FT_MAT5, false)}) {
    gzFile file = gzopen((scratch / "log.gz").c_str(), "wb");
    gzwrite(file, inside.data(), inside.size());
    gzclose(file);
    const std::string bytes = contents(scratch / "log.gz");
    expect_samples(read_text(bytes));
    EXPECT_THAT(refusal([&] { read_text(bytes.substr(0, bytes.size() - 3)); }),
                HasSubstr("cut short"));
  }
}

TEST_F(BinaryFormats, AWorkbookGivesItsFirstTableWithItsDates) {
  std::string rows =
      R"(<row r="2"><c r="A2" t="s"><v>0</v></c><c r="C2" t="inlineStr"><is><t>u</t></is></c><c r="D2" t="s"><v>1</v></c></row>)";
  for (int k = 0; k < kSamples; ++k) {
    rows += fmt::format(
        R"(<row r="{0}"><c r="A{0}" s="1"><v>{1}</v></c><c r="C{0}"><v>{2}</v></c><c r="D{0}"><f>1+1</f><v>{3}</v></c></row>)",
        k + 3, 46105.999 + k / 1440.0, sample_u(k), sample_y(k));
  }
  rows +=
      R"(<row r="16"><c r="A16" t="str"><v>Sum</v></c><c r="C16"><v>58</v></c><c r="D16"><v>28</v></c></row>)";
  const std::string bytes = workbook(
      {{"xl/workbook.xml",
        R"(<workbook><sheets><sheet name="Notes" r:id="a"/><sheet name="Run 1" r:id="b"/></sheets></workbook>)"},
       {"xl/_rels/workbook.xml.rels",
        R"(<R><R Id="a" Target="notes.xml"/><R Id="b" Target="/xl/run.xml"/></R>)"},
       {"xl/sharedStrings.xml",
        "<sst><si><r><t>ti</t></r><r><t>me</t></r></si><si><t>y</t></si></sst>"},
       {"xl/styles.xml",
        R"(<s><numFmts><numFmt numFmtId="164" formatCode="dd/mm hh:mm"/></numFmts><cellXfs><xf numFmtId="0"/><xf numFmtId="164"/></cellXfs></s>)"},
       {"xl/notes.xml", "<worksheet><sheetData/></worksheet>"},
       {"xl/run.xml", "<worksheet><sheetData>" + rows + "</sheetData></worksheet>"}});
  const Log log = read_text(bytes, {.inputs = {"u"}, .outputs = {"y"}, .time = "time"});
  expect_samples(log, 60);
  EXPECT_THAT(log.warnings, testing::Contains(HasSubstr("line 16 was taken for a footer")));
  EXPECT_THAT(refusal([&] { read_text(bytes, {.sheet = "Run 2"}); }),
              HasSubstr("give one of \"Notes\", \"Run 1\""));
  EXPECT_THAT(refusal([&] { read_text(bytes.substr(0, bytes.size() / 2)); }),
              HasSubstr("cut short"));
  EXPECT_THAT(refusal([&] { read_text(workbook({{"u.npy", "1"}})); }), HasSubstr("NumPy archive"));
}

TEST_F(BinaryFormats, BuiltInTimeFormatsOfEveryLocaleAreTimes) {
  std::string rows;
  for (int k = 0; k < kSamples; ++k) {
    rows += fmt::format(R"(<row><c s="1"><v>{}</v></c><c><v>{}</v></c><c><v>{}</v></c></row>)",
                        0.5 + k / 1440.0, sample_u(k), sample_y(k));
  }
  for (const int format : {21, 27, 33, 36, 50, 58, 76}) {
    const std::string bytes =
        workbook({{"xl/workbook.xml", R"(<w><sheets><sheet name="Run" r:id="a"/></sheets></w>)"},
                  {"xl/_rels/workbook.xml.rels", R"(<R><R Id="a" Target="run.xml"/></R>)"},
                  {"xl/styles.xml",
                   fmt::format(R"(<s><cellXfs><xf/><xf numFmtId="{}"/></cellXfs></s>)", format)},
                  {"xl/run.xml", "<worksheet><sheetData>" + rows + "</sheetData></worksheet>"}});
    expect_samples(read_text(bytes, {.inputs = {"2"}, .outputs = {"3"}, .time = "1"}), 60);
  }
}

TEST_F(BinaryFormats, SlowALongStreamIsMeasuredBeforeItIsKept) {
  const std::string text = std::string(std::size_t{70} << 20, 'a') + "end";
  std::string packed(compressBound(text.size()), 0);
  uLongf size = packed.size();
  compress2(reinterpret_cast<Bytef*>(packed.data()), &size,
            reinterpret_cast<const Bytef*>(text.data()), text.size(), 1);
  packed.resize(size);
  const std::string found = detail::inflated(packed, text.size(), "log").value_or("");
  EXPECT_TRUE(found == text);
  EXPECT_THAT(refusal([&] { detail::inflated(packed, text.size() - 1, "log"); }), HasSubstr("GiB"));
}

}  // namespace
}  // namespace deepcgs::test
