// Times a user's own study, from its first recorded sample to its last row.

#include <fmt/format.h>

#include <cstdlib>

#include "kernels/base/deadline.hpp"
#include "src/diagnostics/bench.hpp"
#include "src/study/results/csv.hpp"
#include "src/study/run/cluster.hpp"

namespace deepcgs::detail {
namespace {

/// A GPU's mean RMSE may differ from the CPU's by this fraction. Single runs are not compared,
/// since a closed loop can magnify rounding errors.
constexpr double kRmseAgreement = 0.05;

class TemporaryFolder {
 public:
  TemporaryFolder() {
    std::string pattern = (std::filesystem::temp_directory_path() / "deepcgs-XXXXXX").string();
    if (mkdtemp(pattern.data()) == nullptr)
      throw std::system_error(errno, std::generic_category(), "cannot make the folder " + pattern);
    path_ = pattern;
  }
  TemporaryFolder(const TemporaryFolder&) = delete;
  TemporaryFolder& operator=(const TemporaryFolder&) = delete;
  ~TemporaryFolder() {
    std::error_code ignored;
    std::filesystem::remove_all(path_, ignored);
  }
  const std::filesystem::path& path() const { return path_; }

 private:
  std::filesystem::path path_;
};

struct StudyRates {
  Samples rates;
  std::int64_t runs = 0;
  std::int64_t failed = 0;
  double steps = 0;
  double unsolved = 0;
  double rmse = 0;  ///< The mean over the runs.
};

StudyRates time_study(const std::filesystem::path& file, StudyOptions options, int repeats) {
  StudyRates timed;
  for (int repeat = -1; repeat < repeats; ++repeat) {
    const TemporaryFolder folder;
    options.out = folder.path();
    const Stopwatch watch;
    const StudyResult result = run_study({file, options}, options, {.writes_report = false});
    const double seconds = watch.seconds();
    timed = {std::move(timed.rates), result.runs, result.failed};
    for (CsvReader reader(result.summary); reader.next();) {
      const auto number = [&](const char* name) {
        return csv_number(reader.cells()[reader.column(name)]);
      };
      timed.steps += number("steps");
      timed.unsolved += number("unsolved_steps");
      timed.rmse += number("rmse") / static_cast<double>(result.runs);
    }
    if (repeat >= 0) timed.rates.values.push_back(timed.steps / seconds);
  }
  return timed;
}

}  // namespace

BenchJson study_row(const BenchRig& rig, const std::filesystem::path& file,
                    const std::vector<std::string>& overrides) {
  StudyOptions options{
      .overrides = overrides, .backend = rig.tested.kind(), .threads = rig.threads};
  const StudyRates tested = time_study(file, options, rig.repeats);
  options.backend = BackendKind::cpu;
  const StudyRates cpu = rig.on_gpu() ? time_study(file, options, rig.repeats) : tested;
  const double error = tested.rmse == cpu.rmse ? 0 : std::abs(tested.rmse / cpu.rmse - 1);
  BenchJson row = {
      {"loop", "study"},      {"study", file.filename().string()},
      {"batch", tested.runs}, {"steps", tested.steps},
      {"rmse", tested.rmse},  {"unsolved", static_cast<std::int64_t>(tested.unsolved)}};
  add_rate(row, "steps_per_second", "", tested.rates);
  add_rate(row, "cpu_steps_per_second", "cpu_", cpu.rates);
  if (rig.on_gpu()) row["error"] = error;
  if (tested.failed > 0 || tested.unsolved > 0)
    row["fault"] =
        fmt::format("{} runs failed, and {} steps were not solved", tested.failed, tested.unsolved);
  else if (!(error <= kRmseAgreement))
    row["fault"] =
        fmt::format("the mean RMSE is {:.4g}, and {:.4g} on the CPU", tested.rmse, cpu.rmse);
  return row;
}

}  // namespace deepcgs::detail
