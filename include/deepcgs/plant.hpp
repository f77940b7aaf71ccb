#pragma once

// Plants for the simulator. Your own is one small struct:
//
//   struct Tank {
//     static constexpr int kStates = 1, kInputs = 1, kOutputs = 1;
//     double outflow = 0.3;  // Members are doubles. They are the plant's parameters.
//     DEEPCGS_HD void step(double* x, const double* u, double dt) const { ... }
//     DEEPCGS_HD void output(const double* x, double* y) const { y[0] = x[0]; }
//   };
//   const deepcgs::Plant plant = deepcgs::make_plant(Tank{});
//
// If nvcc compiles the file that calls make_plant, the plant runs on the GPU too.

#include <cstddef>
#include <cstring>
#include <functional>
#include <memory>
#include <string>
#include <type_traits>
#include <vector>

#include "deepcgs/errors.hpp"
#include "deepcgs/host_device.hpp"

#if defined(__CUDACC__) || defined(DEEPCGS_EMULATED_CUDA)
#include <cuda_runtime.h>
#define DEEPCGS_PLANT_NAMESPACE with_cuda
#define DEEPCGS_PLANT_KERNELS
#else
#define DEEPCGS_PLANT_NAMESPACE without_cuda
#endif

namespace deepcgs {

/// One sample of a batch of plants, for a Plant that is written without make_plant(). Each array
/// holds one plant after another, in the memory of the processor that steps them.
struct PlantBatch {
  /// The plants in the batch.
  int count = 0;
  /// The lengths of one plant's arrays. `inputs` counts the external signals, which follow them.
  int states = 0;
  int inputs = 0;
  int outputs = 0;
  int parameters = 0;
  /// The seconds to advance by.
  double sample_time = 0;
  /// A Monte Carlo study draws these afresh for each plant.
  const double* parameter_values = nullptr;
  /// Held throughout the sample.
  const double* u = nullptr;
  /// The states, to be advanced in place.
  double* x = nullptr;
  /// To be filled with the outputs at the new states.
  double* y = nullptr;
  /// These plants begin anew with this sample. One that wraps a simulator with a state of its own
  /// restarts it then: a thread steps one batch from its start to its end, with its rows in order.
  bool starting = false;
  /// On the CPU, a place for such a state. It is empty when the batch starts, and is released when
  /// the batch ends.
  std::shared_ptr<void>* own_state = nullptr;
  /// The number of this sample; see step_of().
  int step = 0;
  const int* steps = nullptr;
  /// The library's own plants note here why one of them cannot go on.
  int* endings = nullptr;
  /// Its plants of equations write here the names that a study's metrics read.
  double* watched = nullptr;

  /// The sample that plant k takes, so that its time is this times sample_time. It is negative
  /// while a closed loop fills its windows. On a GPU the plants may be at different samples.
  DEEPCGS_HD int step_of(std::ptrdiff_t k) const { return steps != nullptr ? steps[k] : step; }
};

/// A simulated plant, as a value that can be copied. make_plant() and builtin_plant() fill it in.
struct Plant {
  /// The lengths of these lists are the plant's sizes. Study files and results use the names.
  std::vector<std::string> state_names;
  std::vector<std::string> input_names;
  std::vector<std::string> output_names;
  /// Signals from outside that the plant reads after its inputs.
  std::vector<std::string> signal_names;
  /// The nominal parameters, which a study may set, sweep or draw by name.
  std::vector<std::string> parameter_names;
  std::vector<double> parameters;

  /// Advances a batch by one sample. It is required, and keeps no state but as `starting` allows.
  std::function<void(const PlantBatch&)> step_on_cpu;
  /// Queues the same on a cudaStream_t, without waiting. If it is empty, the plant still runs with
  /// the CUDA back end, but its states travel to the host and back at every step.
  std::function<void(const PlantBatch&, void* stream)> step_on_cuda;
  /// Optional: writes the state and input of the equilibrium at an operating point. A study needs
  /// it for scenario.operating_point.
  std::function<void(const double* parameters, double point, double* x, double* u)> trim;
  /// Optional: where a study starts it. Empty for zeros.
  std::vector<double> initial_state{};
  /// The only seconds by which it can advance, or 0 for any.
  double sample_time = 0;
  /// The runs that a study on the CPU steps together. Raise it if each call has a cost of its own.
  int study_batch = 1;
};

/// One classical Runge-Kutta step, for use in a plant's step(). slope(x, rate) writes dx/dt at x
/// into `rate`. A stiff plant needs several shorter steps in each sample.
template <int kStates, class Slope>
DEEPCGS_HD void runge_kutta(double* x, double dt, const Slope& slope) {
  double point[kStates];
  double rate[kStates] = {};
  double sum[kStates] = {};
  for (int stage = 0; stage < 4; ++stage) {
    for (int i = 0; i < kStates; ++i) point[i] = x[i] + (stage == 3 ? dt : dt / 2) * rate[i];
    slope(point, rate);
    for (int i = 0; i < kStates; ++i) sum[i] += (stage % 3 == 0 ? 1 : 2) * rate[i];
  }
  for (int i = 0; i < kStates; ++i) x[i] += dt / 6 * sum[i];
}

namespace detail {

template <class Model>
inline constexpr std::size_t kParameterCount = std::is_empty_v<Model>
                                                   ? 0
                                                   : sizeof(Model) / sizeof(double);

// Without concepts, since older CMake releases run nvcc as C++17.
template <class Model, class = void>
inline constexpr bool kHasSignals = false;
template <class Model>
inline constexpr bool kHasSignals<Model, std::void_t<decltype(Model::kSignals)>> = true;
template <class Model, class = void>
inline constexpr bool kHasTrim = false;
template <class Model>
inline constexpr bool kHasTrim<Model, std::void_t<decltype(&Model::trim)>> = true;

template <class Model>
DEEPCGS_HD Model model_from(const double* parameters) {
  Model model;
  if constexpr (kParameterCount < Model >> 0)
    memcpy(static_cast<void*>(&model), parameters, sizeof(Model));
  return model;
}

template <class Model>
struct ModelStepper {
  DEEPCGS_HD void operator()(const PlantBatch& batch, std::ptrdiff_t k) const {
    const auto model = model_from<Model>(batch.parameter_values + k * batch.parameters);
    model.step(batch.x + k * batch.states, batch.u + k * batch.inputs, batch.sample_time);
    model.output(batch.x + k * batch.states, batch.y + k * batch.outputs);
  }
};

inline std::vector<std::string> numbered(const std::string& stem, std::size_t count) {
  std::vector<std::string> names;
  for (std::size_t k = 1; k <= count; ++k) names.push_back(stem + std::to_string(k));
  return names;
}

/// Steps plants that know nothing of each other, so a batch may be divided among threads.
struct EachPlant : std::function<void(const PlantBatch&)> {};

#ifdef DEEPCGS_PLANT_KERNELS
template <class Stepper>
__global__ void step_plants(PlantBatch batch, Stepper stepper) {
  const std::ptrdiff_t k = std::ptrdiff_t{blockIdx.x} * blockDim.x + threadIdx.x;
  if (k < batch.count) stepper(batch, k);
}
#endif

inline namespace DEEPCGS_PLANT_NAMESPACE {

template <class Stepper>
void set_stepper(Plant& plant, Stepper stepper) {
  plant.step_on_cpu = EachPlant{[stepper](const PlantBatch& batch) {
    for (int k = 0; k < batch.count; ++k) stepper(batch, k);
  }};
#ifdef DEEPCGS_PLANT_KERNELS
  plant.step_on_cuda = [stepper](const PlantBatch& batch, void* stream) {
    cudaLaunchConfig_t launch{};
    launch.blockDim = dim3(64);
    launch.gridDim = dim3((batch.count + 63) / 64);
    launch.stream = static_cast<cudaStream_t>(stream);
    const cudaError_t error = cudaLaunchKernelEx(&launch, step_plants<Stepper>, batch, stepper);
    if (error != cudaSuccess)
      throw BackendError(std::string("the plant's kernel failed: ") + cudaGetErrorString(error));
  };
#endif
}

}  // namespace DEEPCGS_PLANT_NAMESPACE
}  // namespace detail

inline namespace DEEPCGS_PLANT_NAMESPACE {

/// Wraps a struct like the one at the top of this file; `model` gives the nominal parameters.
/// Channels are named x1, u1, y1, s1 and p1 onwards, until you rename them. The struct may also
/// have `kSignals`, and `void trim(double point, double* x, double* u) const`.
template <class Model>
Plant make_plant(const Model& model = {}) {
  constexpr std::size_t kParameters = detail::kParameterCount<Model>;
  static_assert(std::is_trivially_copyable_v<Model> &&
                    (std::is_empty_v<Model> || alignof(Model) == alignof(double)),
                "a plant's members must be doubles");
  Plant plant;
  plant.state_names = detail::numbered("x", Model::kStates);
  plant.input_names = detail::numbered("u", Model::kInputs);
  plant.output_names = detail::numbered("y", Model::kOutputs);
  if constexpr (detail::kHasSignals<Model>)
    plant.signal_names = detail::numbered("s", Model::kSignals);
  plant.parameter_names = detail::numbered("p", kParameters);
  plant.parameters.resize(kParameters);
  if constexpr (kParameters > 0) std::memcpy(plant.parameters.data(), &model, sizeof(Model));
  detail::set_stepper(plant, detail::ModelStepper<Model>{});
  if constexpr (detail::kHasTrim<Model>) {
    plant.trim = [](const double* parameters, double point, double* x, double* u) {
      detail::model_from<Model>(parameters).trim(point, x, u);
    };
  }
  return plant;
}

}  // namespace DEEPCGS_PLANT_NAMESPACE

/// "cargo-ship", "mariner" or "ph-reactor", which docs/plants.md describes. They step on either
/// back end. Throws InputError for another name.
Plant builtin_plant(const std::string& name);

}  // namespace deepcgs
