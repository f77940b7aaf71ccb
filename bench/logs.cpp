// Measures how the log reader's time and memory grow with the number of rows.

#include <fmt/format.h>
#include <fmt/os.h>
#include <sys/resource.h>
#include <unistd.h>

#include <cmath>

#include "bench/benchmarks.hpp"
#include "deepcgs/log.hpp"

namespace deepcgs::bench {
namespace {

double peak_megabytes() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return static_cast<double>(usage.ru_maxrss) / 1024;
}

double seconds_to_read(int rows) {
  const std::filesystem::path path =
      std::filesystem::temp_directory_path() / fmt::format("deepcgs-bench-{}.csv", getpid());
  {
    auto file = fmt::output_file(path.string());
    file.print("t,u1,u2,y1,y2\n");
    for (int k = 0; k < rows; ++k)
      file.print("{},{:.6f},{:.6f},{:.6f},{:.6f}\n", k, std::sin(k), std::cos(k), std::sin(0.1 * k),
                 0.001 * k);
  }
  std::vector<double> times(5);
  for (double& time : times)
    time = seconds_of([&] {
      read_log(path, {.inputs = {"u1", "u2"}, .outputs = {"y1", "y2"}, .time = "t"});
    });
  std::filesystem::remove(path);
  return percentile(times, 0.5);
}

}  // namespace

bool logs() {
  const double idle = peak_megabytes();
  const double small = seconds_to_read(100'000);
  const double small_memory = peak_megabytes() - idle;
  const double large = seconds_to_read(1'000'000);
  const double large_memory = peak_megabytes() - idle;
  fmt::print("100,000 rows: {:.0f} ms, {:.0f} MB; 1,000,000 rows: {:.0f} ms, {:.0f} MB\n",
             1e3 * small, small_memory, 1e3 * large, large_memory);
  const bool met = at_most("time for ten times the rows", large / small, 12);
  return at_most("memory for ten times the rows", large_memory / small_memory, 12) && met;
}

}  // namespace deepcgs::bench
