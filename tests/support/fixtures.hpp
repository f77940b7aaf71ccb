#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <filesystem>
#include <random>
#include <string>

#include "deepcgs/qp.hpp"
#include "deepcgs/simulate.hpp"
#include "kernels/base/call_counts.hpp"

namespace deepcgs {

// NOLINTNEXTLINE(readability-identifier-naming)
inline void PrintTo(Status status, std::ostream* out) { *out << to_string(status); }

// NOLINTNEXTLINE(readability-identifier-naming)
inline void PrintTo(Path path, std::ostream* out) { *out << to_string(path); }

namespace test {

using Eigen::MatrixXd;
using Eigen::VectorXd;
using testing::HasSubstr;

/// Returns settings for the back end that DEEPCGS_TEST_BACKEND names, which is the CPU by default.
SolverSettings tested_settings();

/// The fixture for tests that run on every back end. On a GPU, a test fails if it launches nothing
/// there.
class OnBackend : public testing::Test {
 public:
  static bool on_gpu() { return tested_settings().backend == BackendKind::cuda; }

 protected:
  void SetUp() override;
  void TearDown() override;
  /// On a GPU, these kernels or library routines must have run since the test began.
  void expect_launches(const std::vector<std::string>& names) const;
  /// Declares that the test runs only on the host, whatever the back end.
  void expect_no_launches() { stays_on_host_ = true; }
  /// Returns how many of its `all` random cases a test should run. The emulator is slow, so it runs
  /// a tenth of them unless DEEPCGS_TEST_ALL_CASES is set.
  static int cases(int all);

 private:
  detail::CallCounts calls_before_;
  bool stays_on_host_ = false;
};

/// Returns the path of a file in examples/. If the tests run outside the checkout,
/// DEEPCGS_TEST_EXAMPLES names that folder.
std::filesystem::path example(const std::string& name);

/// Returns the folder of published test data that DEEPCGS_TEST_DATA names, or an empty path.
std::filesystem::path outside_data();

class Dice {
 public:
  explicit Dice(unsigned seed) : engine_(seed) {}
  double uniform(double low, double high) {
    return std::uniform_real_distribution(low, high)(engine_);
  }
  int integer(int low, int high) { return std::uniform_int_distribution(low, high)(engine_); }
  bool chance(double share) { return uniform(0, 1) < share; }
  /// Returns a matrix whose entries are uniform on [−1, 1].
  MatrixXd matrix(Eigen::Index rows, Eigen::Index columns);

 private:
  std::mt19937 engine_;
};

/// Returns the largest absolute entry of a − b, or infinity if either matrix holds a NaN or their
/// shapes differ.
double distance(const MatrixXd& a, const MatrixXd& b);

inline VectorXd by_time(const MatrixXd& samples) { return samples.transpose().reshaped(); }

/// A plant whose step computes x ← A x + B u, and then y = C x.
struct LinearPlant {
  MatrixXd a;
  MatrixXd b;
  MatrixXd c;
  VectorXd x;

  LinearPlant(Dice& dice, int states, int inputs, int outputs);
  /// Makes a plant that starts at rest.
  LinearPlant(MatrixXd a, MatrixXd b, MatrixXd c)
      : a(std::move(a)), b(std::move(b)), c(std::move(c)), x(VectorXd::Zero(this->a.rows())) {}
  VectorXd step(const VectorXd& u);
  Record run(const MatrixXd& inputs);
  /// Records the response to random inputs.
  Record excite(Dice& dice, int samples) { return run(dice.matrix(samples, b.cols())); }
};

/// Noisy data of a plant with two inputs and two outputs, and a controller's options for them.
struct SmallProblem {
  explicit SmallProblem(unsigned seed, double noise = 0.01);
  Query query();

  Dice dice;
  LinearPlant plant;
  std::vector<Record> records;
  ControllerOptions options;
};

/// Returns the message of the InputError that the call throws.
std::string refusal(const std::function<void()>& call);

/// A folder that lasts for one test.
class Scratch {
 public:
  Scratch();
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch();

  std::filesystem::path operator/(const std::string& name) const { return folder_ / name; }
  std::filesystem::path write(const std::string& name, const std::string& bytes) const;

 private:
  std::filesystem::path folder_;
};

std::string contents(const std::filesystem::path& file);

/// Returns one column of a result file. It throws if the file has no rows, because an empty column
/// would pass any comparison.
std::vector<std::string> text_column(const std::filesystem::path& file, const std::string& name);
VectorXd column(const std::filesystem::path& file, const std::string& name);

/// The text of a study of a first-order plant, which runs in milliseconds.
extern const char* const kSmallStudy;

}  // namespace test
}  // namespace deepcgs
