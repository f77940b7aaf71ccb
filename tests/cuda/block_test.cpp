// Tests the routines that one block runs, at sizes just below and above their tile sizes.

#include "kernels/base/cuda/handles.cuh"
#include "kernels/dense/cuda/block_projection.cuh"
#include "kernels/dense/cuda/block_solves.cuh"
#include "src/backend/cuda/cuda_backend.hpp"
#include "tests/cuda/emulated_fixture.hpp"

namespace deepcgs::test {
namespace {

using detail::BlockTeam;

template <class Work>
__global__ void run_work(Work work) {
  work();
}

class EmulatedBlock : public testing::TestWithParam<int> {
 protected:
  /// Copies a matrix to the device, with its columns padded as the routines need.
  detail::Buffer<double> upload(const MatrixXd& matrix) const {
    MatrixXd tall = MatrixXd::Zero(detail::padded(static_cast<int>(matrix.rows())), matrix.cols());
    tall.topRows(matrix.rows()) = matrix;
    return {*backend, {tall.data(), static_cast<std::size_t>(tall.size())}};
  }
  static VectorXd fetch(const detail::Buffer<double>& buffer, int size) {
    return VectorXd::Map(buffer.to_vector().data(), size);
  }
  template <class Work>
  void run(Work work) const {
    launch_block(device, run_work<Work>, GetParam(), work);
  }

  detail::Device device{detail::LocalRank{}};
  std::unique_ptr<detail::Backend> backend = detail::make_cuda_backend();
  Dice dice{1};
};

INSTANTIATE_TEST_SUITE_P(EmulatedTeams, EmulatedBlock, testing::Values(32, detail::kMaxTeam));

TEST_P(EmulatedBlock, MultipliesByAMatrixAndByItsTranspose) {
  for (const auto& sizes : {std::pair{1, 1}, {259, 3}, {17, 131}}) {
    const MatrixXd a = dice.matrix(sizes.first, sizes.second);
    const VectorXd x = dice.matrix(sizes.second, 1);
    const detail::Buffer<double> held = upload(a);
    const detail::Buffer<double> from = upload(x);
    const detail::Buffer<double> to(*backend, sizes.first);
    run([matrix = detail::BlockMatrix<double>{held.data(), detail::padded(sizes.first), sizes.first,
                                              sizes.second},
         v = from.data(), image = to.data()] {
      matrix.multiply(v, [=](int i, double sum) { image[i] = sum; });
      matrix.multiply_transposed(image, [=](int j, double sum) { v[j] = sum; });
    });
    const VectorXd image = a.lazyProduct(x);
    EXPECT_LT(distance(fetch(to, sizes.first), image), 1e-13);
    EXPECT_LT(distance(fetch(from, sizes.second), a.transpose().lazyProduct(image)), 1e-12);
  }
}

TEST_P(EmulatedBlock, ProjectsVectorsThatFitItsRegistersAndLongerOnes) {
  for (const auto& sizes : {std::pair{1, 2}, {4, 384}, {7, 1531}, {9, 2100}}) {
    const int rows = sizes.first;
    const int length = sizes.second;
    const int stride = detail::padded(length);
    MatrixXd basis = MatrixXd::Zero(stride, detail::padded(rows));
    for (int i = 0; i < rows; ++i) {
      VectorXd next = VectorXd::Zero(stride);
      next.head(length) = dice.matrix(length, 1);
      basis.col(i) = (next - basis.lazyProduct(basis.transpose().lazyProduct(next))).normalized();
    }
    VectorXd x = VectorXd::Zero(stride);
    x.head(length) = dice.matrix(length, 1);
    const auto in_single = [&](const MatrixXd& matrix) {
      const std::vector<float> entries(matrix.data(), matrix.data() + matrix.size());
      return detail::Buffer<float>(*backend, entries);
    };
    const detail::Buffer<float> v = in_single(basis);
    const detail::Buffer<float> point = in_single(x);
    run([projector = detail::BlockProjector{v.data(), stride, rows}, own = point.data()] {
      projector.project(own);
    });
    const VectorXd image = basis.transpose().lazyProduct(x);
    const VectorXd projected =
        Eigen::VectorXf::Map(point.to_vector().data(), stride).cast<double>();
    EXPECT_LT(distance(projected, x - basis.lazyProduct(image)), 1e-6) << length;
  }
}

TEST_P(EmulatedBlock, SolvesWithAFactorWhoseOtherTriangleIsSpoilt) {
  for (const int order : {1, 32, 71}) {
    MatrixXd factor = dice.matrix(order, order) + 4 * MatrixXd::Identity(order, order);
    factor.triangularView<Eigen::StrictlyUpper>().setZero();
    const VectorXd x = dice.matrix(order, 1);
    const VectorXd half = factor.transpose().lazyProduct(x);
    const detail::Buffer<double> vector = upload(factor.lazyProduct(half));
    factor.triangularView<Eigen::StrictlyUpper>().setConstant(NAN);
    const detail::Buffer<double> held = upload(factor);
    run([triangle = detail::Triangle{held.data(), detail::padded(order)}, order,
         v = vector.data()] { detail::cholesky_solve(triangle, order, v); });
    EXPECT_LT(distance(fetch(vector, order), x), 1e-12);
  }
}

TEST_P(EmulatedBlock, RunsARecurrenceAndListsInOrder) {
  for (const int count : {1, 32, 301}) {
    VectorXd values = dice.matrix(count, 1);
    const VectorXd factors = dice.matrix(count, 1);
    const detail::Buffer<double> held = upload(values);
    const detail::Buffer<double> held_factors = upload(factors);
    const detail::Buffer<int> indices(*backend, count + 1);
    run([v = held.data(), f = held_factors.data(), list = indices.data(), count] {
      BlockTeam::recur<double>(
          count, [=](int k) -> double& { return v[k]; }, [=](int k) { return f[k]; });
      list[0] = BlockTeam::list(
          count, [=](int k) { return v[k] > 0; }, list + 1);
    });
    std::vector<int> expected = {0};
    for (int k = 0; k < count; ++k) {
      if (k > 0) values[k] -= factors[k] * values[k - 1];
      if (values[k] > 0) expected.push_back(k);
    }
    expected[0] = static_cast<int>(expected.size()) - 1;
    expected.resize(count + 1);
    EXPECT_LT(distance(fetch(held, count), values), 1e-13);
    EXPECT_EQ(indices.to_vector(), expected);
  }
}

}  // namespace
}  // namespace deepcgs::test
