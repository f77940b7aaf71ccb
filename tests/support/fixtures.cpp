#include "tests/support/fixtures.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cstdlib>
#include <fstream>

#include "src/backend/cuda_module.hpp"
#include "src/base/linear_algebra.hpp"
#include "src/base/text.hpp"
#include "src/study/results/csv.hpp"

namespace deepcgs::test {

const char* const kSmallStudy = R"(
[plant]
model = "state-space"
sample_time = 1
A = [[0.8]]
B = [[0.5]]
C = [[1]]

[data]
samples = 40

[controller]
t_ini = 2
horizon = 4
R = 0.001
lambda_g = 0.001
u_min = -1
u_max = 1

[scenario]
duration = 20
reference = { y1 = 1 }
)";

SolverSettings tested_settings() {
  const char* name = std::getenv("DEEPCGS_TEST_BACKEND");
  if (name == nullptr || std::string_view(name) == "cpu") return {};
  if (std::string_view(name) == "cuda") return {.backend = BackendKind::cuda};
  throw InputError(fmt::format("DEEPCGS_TEST_BACKEND is \"{}\", but must be cpu or cuda", name));
}

void OnBackend::SetUp() {
  if (on_gpu()) calls_before_ = detail::cuda_module().call_counts();
}

void OnBackend::TearDown() {
  if (!on_gpu() || IsSkipped()) return;
  const detail::CallCounts ran =
      detail::calls_since(calls_before_, detail::cuda_module().call_counts());
  EXPECT_EQ(ran.empty(), stays_on_host_) << "whether the test left the GPU idle";
  if (HasFailure()) fmt::print("It ran these kernels and routines: {}\n", ran);
}

void OnBackend::expect_launches(const std::vector<std::string>& names) const {
  if (!on_gpu()) return;
  const detail::CallCounts ran =
      detail::calls_since(calls_before_, detail::cuda_module().call_counts());
  for (const std::string& name : names) EXPECT_TRUE(ran.contains(name)) << name << " did not run";
}

int OnBackend::cases(int all) {
  static const bool few =
      on_gpu() && std::getenv("DEEPCGS_TEST_ALL_CASES") == nullptr &&
      detail::make_backend(BackendKind::cuda, 1)->hardware().starts_with("Emulated");
  return few ? (all + 9) / 10 : all;
}

std::filesystem::path example(const std::string& name) {
  const char* folder = std::getenv("DEEPCGS_TEST_EXAMPLES");
  return std::filesystem::path(folder != nullptr ? folder : DEEPCGS_SOURCE_DIR "/examples") / name;
}

std::filesystem::path outside_data() {
  const char* folder = std::getenv("DEEPCGS_TEST_DATA");
  return folder != nullptr ? folder : "";
}

MatrixXd Dice::matrix(Eigen::Index rows, Eigen::Index columns) {
  MatrixXd values(rows, columns);
  for (Eigen::Index k = 0; k < values.size(); ++k) values(k) = uniform(-1, 1);
  return values;
}

double distance(const MatrixXd& a, const MatrixXd& b) {
  if (a.rows() != b.rows() || a.cols() != b.cols() || a.hasNaN() || b.hasNaN()) return kInfinity;
  return a.size() == 0 ? 0 : (a - b).cwiseAbs().maxCoeff();
}

LinearPlant::LinearPlant(Dice& dice, int states, int inputs, int outputs)
    : a(dice.matrix(states, states)),
      b(dice.matrix(states, inputs)),
      c(dice.matrix(outputs, states)),
      x(VectorXd::Zero(states)) {
  a *= 0.95 / a.norm();
}

VectorXd LinearPlant::step(const VectorXd& u) {
  x = detail::product(a, x) + detail::product(b, u);
  return detail::product(c, x);
}

Record LinearPlant::run(const MatrixXd& inputs) {
  Record record{inputs, MatrixXd(inputs.rows(), c.rows())};
  for (Eigen::Index k = 0; k < inputs.rows(); ++k)
    record.y.row(k) = step(inputs.row(k).transpose()).transpose();
  return record;
}

SmallProblem::SmallProblem(unsigned seed, double noise)
    : dice(seed), plant(dice, 3, 2, 2), records{plant.excite(dice, 90)} {
  records[0].y += noise * dice.matrix(90, 2);
  options = {.t_ini = 3, .horizon = 6, .solver = tested_settings()};
  options.tuning = {.Q = 5.0,
                    .R = 0.1,
                    .S = 0.2,
                    .lambda_g = 0.1,
                    .lambda_y = 50,
                    .lambda_u = 50,
                    .u_min = -0.8,
                    .u_max = 0.8};
}

Query SmallProblem::query() {
  const Record past = plant.excite(dice, options.t_ini);
  return {past.u, past.y, dice.matrix(1, 2)};
}

std::string refusal(const std::function<void()>& call) {
  try {
    call();
  } catch (const InputError& error) {
    return error.what();
  }
  return "nothing was refused";
}

Scratch::Scratch() {
  std::string pattern = (std::filesystem::temp_directory_path() / "deepcgs-XXXXXX").string();
  if (mkdtemp(pattern.data()) == nullptr) throw std::runtime_error("cannot make a scratch folder");
  folder_ = pattern;
}

Scratch::~Scratch() {
  std::error_code ignored;
  std::filesystem::remove_all(folder_, ignored);
}

std::filesystem::path Scratch::write(const std::string& name, const std::string& bytes) const {
  std::ofstream(folder_ / name, std::ios::binary) << bytes;
  return folder_ / name;
}

std::string contents(const std::filesystem::path& file) {
  return detail::read_bytes(file, 1 << 30);
}

std::vector<std::string> text_column(const std::filesystem::path& file, const std::string& name) {
  std::vector<std::string> cells;
  for (detail::CsvReader reader(file); reader.next();)
    cells.emplace_back(reader.cells()[reader.column(name)]);
  if (cells.empty()) throw std::runtime_error(file.string() + " has no rows");
  return cells;
}

VectorXd column(const std::filesystem::path& file, const std::string& name) {
  const std::vector<std::string> cells = text_column(file, name);
  VectorXd values(cells.size());
  std::transform(cells.begin(), cells.end(), values.data(), detail::csv_number);
  return values;
}

}  // namespace deepcgs::test
