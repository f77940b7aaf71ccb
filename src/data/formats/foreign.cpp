// File formats that deepcgs recognises but does not read. The error message names the format, and
// says how to convert it.

#include <fmt/format.h>

#include <array>

#include "src/base/text.hpp"
#include "src/data/formats/format.hpp"

namespace deepcgs::detail {
namespace {

using namespace std::string_view_literals;

struct Foreign {
  std::string_view start;
  std::string_view inside;  ///< Text that must occur somewhere in the file's first bytes.
  const char* what;
  const char* advice;
};

constexpr const char* kFromNumpy =
    "load it with numpy.load, and pass the arrays or save them with numpy.savetxt";
constexpr const char* kFromPandas =
    "load it with pandas, and pass the DataFrame or save it with to_csv";
constexpr const char* kFromSheet = "save it as .xlsx or CSV";
constexpr const char* kUnpack = "unpack it, and name the table inside";
constexpr const char* kFromRos = "export the topic as CSV, as with rostopic echo -p or PlotJuggler";
constexpr const char* kFromR = "save the data from R with write.csv";

constexpr std::array<Foreign, 31> kForeign = {{
    {"\x93NUMPY", "", "a NumPy array", kFromNumpy},
    {"PK\x03\x04", ".npy", "a NumPy archive", kFromNumpy},
    {"PK\x03\x04", "opendocument", "an OpenDocument file", kFromSheet},
    {"PK\x03\x04", "[Content_Types]", "an Office file other than an .xlsx workbook", kFromSheet},
    {"PK\x03\x04", "", "a zip archive", kUnpack},
    {"\xD0\xCF\x11\xE0", "", "an old or encrypted Excel workbook", kFromSheet},
    {"BZh", "1AY&SY", "compressed by bzip2", kUnpack},
    {"\xFD"
     "7zXZ",
     "", "compressed by xz", kUnpack},
    {"\x28\xB5\x2F\xFD", "", "compressed by zstd", kUnpack},
    {"7z\xBC\xAF", "", "a 7-Zip archive", kUnpack},
    {"Rar!\x1A", "", "a RAR archive", kUnpack},
    {"", "\0ustar"sv, "a tar archive", kUnpack},
    {"\x89HDF", "", "an HDF5 file",
     "load it with h5py or pandas, and pass the arrays or save them as CSV"},
    {"CDF\x01", "", "a NetCDF file", "load it with xarray, and save it with to_dataframe().to_csv"},
    {"PAR1\x15", "", "a Parquet file", kFromPandas},
    {"ARROW1", "", "an Arrow or Feather file", kFromPandas},
    {"\x80\x04\x95", "", "a Python pickle", kFromPandas},
    {"\x80\x05\x95", "", "a Python pickle", kFromPandas},
    {"SQLite format 3", "", "an SQLite database", "export the table with sqlite3 -csv -header"},
    {"TDSm", "", "a TDMS file of National Instruments",
     "load it with npTDMS, and save it with as_dataframe().to_csv"},
    {"MDF     ", "", "an ASAM MDF file", "export it as CSV with asammdf"},
    {"#ROSBAG", "", "a ROS bag", kFromRos},
    {"\x89MCAP", "", "an MCAP recording", kFromRos},
    {"ULog\x01", "", "a PX4 log", "convert it with ulog2csv"},
    {"RDX", "\nX\n", "an R workspace", kFromR},
    {"X\n\0"sv, "", "an R object", kFromR},
    {"# Created by Octave", "# type:", "in Octave's text format", "save it again with save -v7"},
    {"%PDF", "", "a PDF document", "export the data themselves as CSV"},
    {"<?xml", "", "an XML document", "export the data as CSV"},
    {"{", "\":", "JSON", kFromPandas},
    {"[{", "\":", "JSON", kFromPandas},
}};

constexpr std::size_t kSearchedBytes = 4096;

}  // namespace

std::optional<Table> refuse_foreign_file(Source& source) {
  const std::string_view head = std::string_view(source.bytes).substr(0, kSearchedBytes);
  for (const Foreign& kind : kForeign) {
    if (!head.starts_with(kind.start) || head.find(kind.inside) == std::string_view::npos) continue;
    // A line of JSON may also be the title of a table.
    if (kind.what == "JSON"sv && !trimmed(source.bytes).ends_with('}') &&
        !trimmed(source.bytes).ends_with(']'))
      continue;
    throw InputError(fmt::format("{} is {}, which deepcgs does not read; {}", source.name,
                                 kind.what, kind.advice));
  }
  return std::nullopt;
}

}  // namespace deepcgs::detail
