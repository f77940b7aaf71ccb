#define DEEPCGS_FEW_INLINED

#include "kernels/base/cuda/warp_team.cuh"
#include "kernels/dense/cuda/block_products.cuh"
#include "kernels/solver/qp/cuda/cuda_qps.cuh"
#include "kernels/solver/qp/worker.hpp"

namespace deepcgs::detail {
namespace {

/// The longest loops, over variables or rows, for which an instance gets one thread, and one warp.
/// Loops up to the first length would leave most of a warp idle. Beyond the second, each lane would
/// have more than two entries.
constexpr int kLongestForThread = 8;
constexpr int kLongestForWarp = 2 * WarpTeam::kSize;

template <class Team>
constexpr int kMembers = Team::kAlone                     ? 1
                         : std::is_same_v<Team, WarpTeam> ? WarpTeam::kSize
                                                          : kMaxTeam;

template <class Team>
__global__ void __launch_bounds__(kMaxTeam, 1)
    run_qps(const __grid_constant__ QpLaunch launch, int workers) {
  const auto worker = static_cast<int>((blockIdx.x * blockDim.x + threadIdx.x) / kMembers<Team>);
  for (Offset first = worker; worker < workers && first < launch.count; first += workers)
    QpWorker(Team{}, launch, worker, static_cast<int>(first)).run();
}

template <class Team>
void launch_with(const Device& device, const QpLaunch& launch, int workers) {
  const dim3 blocks((workers * kMembers<Team> + kMaxTeam - 1) / kMaxTeam);
  device.launch<run_qps<Team>>(blocks, kMaxTeam, launch, workers);
}

}  // namespace

void launch_qps(const Device& device, const QpLaunch& launch, int workers) {
  const NvtxRange range("condensed QPs");
  device.select();
  const int length = larger(launch.shape.variables, launch.shape.rows);
  if (length <= kLongestForThread) return launch_with<ThreadTeam>(device, launch, workers);
  if (length <= kLongestForWarp) return launch_with<WarpTeam>(device, launch, workers);
  launch_with<BlockTeam>(device, launch, workers);
}

}  // namespace deepcgs::detail
