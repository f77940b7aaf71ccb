#pragma once

// Plants for the simulator. You can write your own plant as one small struct:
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

/// The arrays for one sample of a batch of plants. You need this struct only to write a Plant
/// without make_plant(). Each array holds one plant after another, in the memory of the processor
/// that steps them.
struct PlantBatch {
  /// The number of plants in the batch.
  int count = 0;
  /// The number of states of one plant.
  int states = 0;
  /// The number of inputs of one plant, including the external signals, which follow the inputs in
  /// `u`.
  int inputs = 0;
  /// The number of outputs of one plant.
  int outputs = 0;
  /// The number of parameters of one plant.
  int parameters = 0;
  /// The time by which to advance, in seconds.
  double sample_time = 0;
  /// The parameters of each plant. A Monte Carlo study may draw different values for each plant.
  const double* parameter_values = nullptr;
  /// The inputs and external signals, which are held throughout the sample.
  const double* u = nullptr;
  /// The states, which the step function advances in place.
  double* x = nullptr;
  /// The outputs, which the step function fills with their values at the new states.
  double* y = nullptr;
  /// Whether this is the first sample of the batch. A plant that wraps a simulator with internal
  /// state should restart that simulator. One thread steps a batch from its start to its end, and
  /// the rows keep their order.
  bool starting = false;
  /// A place where a plant on the CPU can keep internal state. It is empty when the batch starts,
  /// and is released when the batch ends.
  std::shared_ptr<void>* own_state = nullptr;
  /// The number of this sample; see step_of().
  int step = 0;
  /// The sample number of each plant, or null if all the plants are at `step`.
  const int* steps = nullptr;
  /// The array in which the library's own plants record why a plant cannot continue.
  int* endings = nullptr;
  /// The array in which a plant of equations writes the named values that a study's metrics read.
  double* watched = nullptr;

  /// Returns the number of the sample that plant k is taking. The plant's time is this number times
  /// sample_time. The number is negative while a closed loop fills its past window. On a GPU the
  /// plants may be at different samples.
  DEEPCGS_HD int step_of(std::ptrdiff_t k) const { return steps != nullptr ? steps[k] : step; }
};

/// A simulated plant, which can be copied. make_plant(), builtin_plant() and equation_plant()
/// create one. The lengths of its lists of names give its sizes, and study files and results use
/// the names.
struct Plant {
  /// The names of the states.
  std::vector<std::string> state_names;
  /// The names of the inputs.
  std::vector<std::string> input_names;
  /// The names of the outputs.
  std::vector<std::string> output_names;
  /// The names of the external signals, which the plant reads after its inputs.
  std::vector<std::string> signal_names;
  /// The names by which a study sets, sweeps or draws the parameters.
  std::vector<std::string> parameter_names;
  /// The nominal value of each parameter.
  std::vector<double> parameters;

  /// The function that advances a batch by one sample on the CPU, which is required. It may keep
  /// state only in the ways that PlantBatch::starting and PlantBatch::own_state allow.
  std::function<void(const PlantBatch&)> step_on_cpu;
  /// The function that queues the same step on a cudaStream_t, without waiting for it. If this is
  /// empty, the plant still runs with the CUDA back end, but its states are copied to the host and
  /// back at every step.
  std::function<void(const PlantBatch&, void* stream)> step_on_cuda;
  /// An optional function that writes the state and the input of the equilibrium at an operating
  /// point. A study needs it for scenario.operating_point.
  std::function<void(const double* parameters, double point, double* x, double* u)> trim;
  /// The state in which a study starts the plant by default. An empty list means zeros.
  std::vector<double> initial_state{};
  /// The only sample time that the plant accepts, in seconds. With 0 it accepts any.
  double sample_time = 0;
  /// The number of runs that a study on the CPU steps together. Raise it if each call of
  /// `step_on_cpu` has a large fixed cost.
  int study_batch = 1;
};

/// Advances x by one classical Runge-Kutta step of length dt, for use in a plant's step(). slope(x,
/// rate) must write dx/dt at x into `rate`. A stiff plant needs several shorter steps in each
/// sample.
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

// These traits avoid concepts, because older CMake releases run nvcc as C++17.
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

/// Marks a step function whose plants are independent, so that a batch may be divided among
/// threads.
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

/// Builds a Plant from a struct like the one at the top of plant.hpp. `model` gives the nominal
/// parameters. The states, inputs, outputs, signals and parameters are named x1, u1, y1, s1 and p1
/// onwards, until you rename them. The struct may also define `kSignals`, and `void trim(double
/// point, double* x, double* u) const`.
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

/// Returns the built-in plant "cargo-ship", "mariner" or "ph-reactor", which docs/plants.md
/// describes. These plants run on either back end. Throws InputError for any other name.
Plant builtin_plant(const std::string& name);

}  // namespace deepcgs
