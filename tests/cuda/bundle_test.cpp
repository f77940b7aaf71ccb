// The GPU bundle's checks must reach all of the CUDA back end.

#include <fmt/format.h>

#include <regex>

#include "src/backend/cuda/cuda_backend.hpp"
#include "src/diagnostics/bench.hpp"
#include "src/diagnostics/self_test.hpp"
#include "tests/cuda/emulated_fixture.hpp"

namespace deepcgs::test {
namespace {

class EmulatedBundle : public OnEmulator {
 protected:
  /// Runs the self-test without its checks at the paper's size, which scripts/plant_faults.py runs.
  bool self_test() {
    said.clear();
    return detail::self_test(*detail::make_cuda_backend(), false,
                             [&](const std::string& line) { said += line + "\n"; });
  }

  std::string said;
};

/// Returns the kernels and library routines that the sources name. It searches the source text, so
/// it also finds those whose calls bypass the counters.
std::set<std::string> calls_in_sources() {
  const std::regex named(
      R"(__global__ void\s+(?:__launch_bounds__\([^)]*\)\s+)?(\w+)|)"
      R"(\b(cublas(?:[SDCZH][a-z]\w+|\w+Ex)|cusolverDn[SDCZX][a-z]\w+)\b|thrust::(\w+)\()");
  std::set<std::string> names;
  for (const char* folder : {"include", "kernels", "src"}) {
    for (const auto& entry : std::filesystem::recursive_directory_iterator(
             std::filesystem::path(DEEPCGS_SOURCE_DIR) / folder)) {
      const std::string text = entry.is_regular_file() ? contents(entry.path()) : "";
      if (!entry.path().extension().string().starts_with(".cu") &&
          text.find("__global__") == std::string::npos)
        continue;
      for (std::sregex_iterator match(text.begin(), text.end(), named), end; match != end; ++match)
        names.insert(match->str(1) + match->str(2) + match->str(3));
    }
  }
  // These names queue no work. The kernel `probe` is only asked for its attributes, and the others
  // manage handles.
  for (const char* name :
       {"probe", "cublasCreate", "cublasDestroy", "cublasSetStream", "cublasStatus_t",
        "cublasHandle_t", "cusolverDnCreate", "cusolverDnDestroy", "cusolverDnSetStream"})
    names.erase(name);
  return names;
}

TEST_F(EmulatedBundle, TheSelfTestRunsEveryKernelAndLibraryCall) {
  const detail::CallCounts before = detail::CallCounter::counts();
  EXPECT_TRUE(self_test()) << said;
  std::set<std::string> ran;
  for (const auto& [name, count] : detail::calls_since(before, detail::CallCounter::counts()))
    ran.insert(name.substr(0, name.find('<')));
  EXPECT_EQ(ran, calls_in_sources());
}

TEST_F(EmulatedBundle, AKernelThatFaultsIsNamed) {
  faults().failing_launch = 0;
  EXPECT_FALSE(self_test());
  EXPECT_THAT(said, HasSubstr("FAILED\n  write_keys failed: an illegal address"));
}

TEST_F(EmulatedBundle, TheCeilingsRunAndNoticeAWrongProduct) {
  faults().multiprocessors = 1;
  const auto gpu = detail::make_cuda_backend();
  using detail::Ceiling;
  for (const Ceiling kind : {Ceiling::bandwidth, Ceiling::dgemm, Ceiling::sgemm, Ceiling::cholesky})
    EXPECT_GT(gpu->make_ceiling(kind)->measure(), 0);
  faults().gemm_factor = 1.01;
  EXPECT_THAT(
      [&] { gpu->make_ceiling(Ceiling::sgemm)->measure(); },
      testing::ThrowsMessage<std::runtime_error>(HasSubstr("cublasSgemm gave a wrong result")));
}

TEST_F(EmulatedBundle, TheBenchmarkSetsAStudyBesideTheCpuAndNoticesWrongAnswers) {
  const Scratch scratch;
  const auto gpu = detail::make_cuda_backend();
  const auto row = [&] {
    return detail::study_row(
        {*gpu, 2, 2}, scratch.write("study.toml", kSmallStudy),
        {"monte_carlo.runs=2", "scenario.duration=2", "controller.max_iterations=30"});
  };
  const detail::BenchJson sound = row();
  EXPECT_FALSE(sound.contains("fault")) << sound;
  EXPECT_EQ(sound["samples"].size(), 2);
  EXPECT_NE(sound["cpu_samples"], sound["samples"]);
  faults().gemm_factor = 3;
  EXPECT_TRUE(row().contains("fault"));
}

TEST_F(EmulatedBundle, TheBenchmarkSetsSmallQpsBesideTheCpu) {
  const auto gpu = detail::make_cuda_backend();
  for (const char* kind : {"own", "shared", "again", "bounds"}) {
    const detail::BenchJson row = detail::qp_row({*gpu, 2, 1}, kind, 5, 7);
    EXPECT_FALSE(row.contains("fault")) << row;
    EXPECT_NE(row["cpu_solves_per_second"], row["solves_per_second"]);
  }
}

TEST_F(EmulatedBundle, SlowTheBenchmarkSetsTheShipBesideTheCpu) {
  const auto gpu = detail::make_cuda_backend();
  const detail::BenchRig rig{*gpu, 2, 1};
  for (const detail::BenchJson& row : {detail::solver_row(rig, 120, "columns", 1, 1),
                                       detail::loop_row(rig, "condensed", 450, 2, 1)}) {
    EXPECT_FALSE(row.contains("fault")) << row;
    EXPECT_NE(row["cpu_steps_per_second"], row["steps_per_second"]);
  }
}

}  // namespace
}  // namespace deepcgs::test
