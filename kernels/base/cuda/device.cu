#include <algorithm>

#include "kernels/base/cuda/handles.cuh"
#include "kernels/base/device_errors.hpp"

namespace deepcgs::detail {
namespace {

__global__ void probe() {}

int attribute(cudaDeviceAttr which, int device) {
  int value = 0;
  check(cudaDeviceGetAttribute(&value, which, device), "cudaDeviceGetAttribute");
  return value;
}

/// The runtime writes version 13.0 as 13000.
std::string dotted_version(int version) {
  return std::to_string(version / 1000) + "." + std::to_string(version % 1000 / 10);
}

template <auto kGetProperty>
std::string library_version() {
  std::string text;
  for (const libraryPropertyType part : {MAJOR_VERSION, MINOR_VERSION, PATCH_LEVEL}) {
    int value = 0;
    check(kGetProperty(part, &value), "asking for a library's version");
    text += (text.empty() ? "" : ".") + std::to_string(value);
  }
  return text;
}

int count_devices() {
  int count = 0;
  const cudaError_t status = cudaGetDeviceCount(&count);
  if (status == cudaSuccess && count > 0) return count;
  int driver = 0;
  if (cudaDriverGetVersion(&driver) != cudaSuccess || driver == 0)
    throw NoDevice("no NVIDIA driver is installed (libcuda.so.1)");
  if (status == cudaErrorInsufficientDriver) {
    throw BackendError("the NVIDIA driver supports only CUDA " + dotted_version(driver) +
                       ", which is older than this build's; upgrade the driver");
  }
  if (status == cudaSuccess || status == cudaErrorNoDevice)
    throw NoDevice("no GPU is visible; check CUDA_VISIBLE_DEVICES");
  throw BackendError(std::string("the NVIDIA driver reports: ") + cudaGetErrorString(status));
}

/// The kernels need Volta, and CUDA 13 no longer compiles for it.
std::string advice_for(int architecture) {
  if (architecture < 70) return "deepcgs needs sm_70 or later, so use --backend cpu";
  return "configure it with -DCMAKE_CUDA_ARCHITECTURES=" + std::to_string(architecture) +
         (architecture < 75 ? ", and a CUDA 12 toolkit" : "");
}

}  // namespace

Device::Device(LocalRank local) {
  const int devices = count_devices();
  index_ = local.rank % devices;
  sharers_ = local.sharers > 0 ? local.sharers
                               : std::max((local.ranks - index_ + devices - 1) / devices, 1);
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

std::map<std::string, std::string> Device::details() const {
  int driver = 0;
  int runtime = 0;
  check(cudaDriverGetVersion(&driver), "cudaDriverGetVersion");
  check(cudaRuntimeGetVersion(&runtime), "cudaRuntimeGetVersion");
  const auto megahertz = [&](cudaDeviceAttr which) {
    return std::to_string(attribute(which, index_) / 1000) + " MHz";
  };
  return {{"cuda_driver", dotted_version(driver)},
          {"cuda_runtime", dotted_version(runtime)},
          {"cublas", library_version<cublasGetProperty>()},
          {"cusolver", library_version<cusolverGetProperty>()},
#ifdef __CUDACC_VER_MAJOR__
          {"nvcc", dotted_version(1000 * __CUDACC_VER_MAJOR__ + 10 * __CUDACC_VER_MINOR__)},
#endif
          {"multiprocessors", std::to_string(multiprocessors_)},
          {"gpu_clock", megahertz(cudaDevAttrClockRate)},
          {"gpu_memory_clock", megahertz(cudaDevAttrMemoryClockRate)}};
}

std::string device_uuid(LocalRank local) {
  cudaDeviceProp properties{};
  check(cudaGetDeviceProperties(&properties, local.rank % count_devices()),
        "cudaGetDeviceProperties");
  return {properties.uuid.bytes, sizeof(properties.uuid.bytes)};
}

}  // namespace deepcgs::detail
