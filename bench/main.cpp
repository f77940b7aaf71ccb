#include <cblas.h>
#include <fmt/format.h>

#include "bench/benchmarks.hpp"
#include "src/backend/backend.hpp"

namespace deepcgs::bench {
namespace {

bool verdict(const std::string& name, double value, const char* relation, double limit, bool met) {
  fmt::print("{:<58} {:8.3g}   target {} {:g}: {}\n", name, value, relation, limit,
             met ? "met" : "MISSED");
  return met;
}

}  // namespace

double dgemm_rate() {
  constexpr int kSize = 1000;
  static std::vector<double> a(kSize * kSize, 0.5);
  static std::vector<double> c(kSize * kSize, 0.5);
  return 2e9 / seconds_of([] {
           cblas_dgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, kSize, kSize, kSize, 1, a.data(),
                       kSize, a.data(), kSize, 0, c.data(), kSize);
         });
}

double sgemm_rate() {
  constexpr int kSize = 1000;
  static std::vector<float> a(kSize * kSize, 0.5);
  static std::vector<float> c(kSize * kSize, 0.5);
  return 2e9 / seconds_of([] {
           cblas_sgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, kSize, kSize, kSize, 1, a.data(),
                       kSize, a.data(), kSize, 0, c.data(), kSize);
         });
}

bool at_most(const std::string& name, double value, double limit) {
  return verdict(name, value, "≤", limit, value <= limit);
}

bool at_least(const std::string& name, double value, double limit) {
  return verdict(name, value, "≥", limit, value >= limit);
}

}  // namespace deepcgs::bench

int main(int argc, char** argv) try {
  namespace bench = deepcgs::bench;
  const std::string name = argc > 1 ? argv[1] : "";
  openblas_set_num_threads(1);
  bench::dgemm_rate();
  fmt::print("{}; {}\n", deepcgs::detail::make_cpu_backend(1)->hardware(), openblas_get_config());
  if (name == "step") return bench::step({argv + 2, argv + argc}) ? 0 : 1;
  if (name == "fast") return bench::fast() ? 0 : 1;
  if (name == "kernels") return bench::kernels() ? 0 : 1;
  if (name == "scaling") return bench::scaling() ? 0 : 1;
  if (name == "logs") return bench::logs() ? 0 : 1;
  throw std::invalid_argument("choose step, fast, kernels, scaling or logs");
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 2;
}
