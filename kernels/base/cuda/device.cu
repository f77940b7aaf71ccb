#include <algorithm>

#include "kernels/base/cuda/handles.cuh"
#include "kernels/base/device_errors.hpp"

namespace deepcgs::detail {
namespace {

__global__ void probe() {}

int count_devices() {
  int count = 0;
  const cudaError_t status = cudaGetDeviceCount(&count);
  if (status == cudaSuccess && count > 0) return count;
  int driver = 0;
  if (cudaDriverGetVersion(&driver) != cudaSuccess || driver == 0)
    throw NoDevice("no NVIDIA driver is installed (libcuda.so.1)");
  if (status == cudaErrorInsufficientDriver) {
    throw BackendError("the NVIDIA driver supports only CUDA " + std::to_string(driver / 1000) +
                       "." + std::to_string(driver % 1000 / 10) +
                       ", which is older than this build's; upgrade the driver");
  }
  if (status == cudaSuccess || status == cudaErrorNoDevice)
    throw NoDevice("no GPU is visible; check CUDA_VISIBLE_DEVICES");
  throw BackendError(std::string("the NVIDIA driver reports: ") + cudaGetErrorString(status));
}

int attribute(cudaDeviceAttr which, int device) {
  int value = 0;
  check(cudaDeviceGetAttribute(&value, which, device), "cudaDeviceGetAttribute");
  return value;
}

/// The kernels need Volta, and CUDA 13 no longer compiles for it.
std::string advice_for(int architecture) {
  if (architecture < 70) return "deepcgs needs sm_70 or later, so use --backend cpu";
  return "configure it with -DCMAKE_CUDA_ARCHITECTURES=" + std::to_string(architecture) +
         (architecture < 75 ? ", and a CUDA 12 toolkit" : "");
}

}  // namespace

Device::Device(Seat seat) {
  const int devices = count_devices();
  index_ = seat.rank % devices;
  sharers_ = std::max((seat.ranks - index_ + devices - 1) / devices, 1);
  select();
  cudaDeviceProp properties{};
  check(cudaGetDeviceProperties(&properties, index_), "cudaGetDeviceProperties");
  const std::string architecture = std::to_string(10 * properties.major + properties.minor);
  name_ = std::string(properties.name) + ", sm_" + architecture + ", " +
          std::to_string(properties.totalGlobalMem >> 20) + " MiB";

  cudaFuncAttributes attributes{};
  if (const cudaError_t status = cudaFuncGetAttributes(&attributes, probe); status != cudaSuccess) {
    static_cast<void>(cudaGetLastError());
    throw BackendError("this build has no code that runs on " + name_ + " (" +
                       cudaGetErrorString(status) + "); " +
                       advice_for(10 * properties.major + properties.minor));
  }
  multiprocessors_ = properties.multiProcessorCount;
  const int lanes = properties.major < 8 || architecture == "80" ? 64 : 128;
  single_flops_ = 2e3 * attribute(cudaDevAttrClockRate, index_) * lanes * multiprocessors_;
  double_flops_ = single_flops_ / attribute(cudaDevAttrSingleToDoublePrecisionPerfRatio, index_);

  cudaStream_t stream = nullptr;
  check(cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking), "cudaStreamCreateWithFlags");
  stream_.reset(stream);
  cublasHandle_t blas = nullptr;
  check(cublasCreate(&blas), "cublasCreate");
  blas_.reset(blas);
  check(cublasSetStream(blas, stream), "cublasSetStream");
  cusolverDnHandle_t lapack = nullptr;
  check(cusolverDnCreate(&lapack), "cusolverDnCreate");
  lapack_.reset(lapack);
  check(cusolverDnSetStream(lapack, stream), "cusolverDnSetStream");
}

}  // namespace deepcgs::detail
