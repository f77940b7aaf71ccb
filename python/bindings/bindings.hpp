#pragma once

// The native half of the Python package. It takes and returns plain dictionaries and arrays; the
// package's Python files check and shape them.

#include <nanobind/eigen/dense.h>
#include <nanobind/nanobind.h>
#include <nanobind/stl/filesystem.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <mutex>

#include "deepcgs/controller.hpp"
#include "deepcgs/plant.hpp"
#include "src/options/table.hpp"

namespace deepcgs::python {

namespace nb = nanobind;

template <class T>
T get(nb::handle fields, const char* key) {
  T value{};
  if (!nb::try_cast(fields[key], value))
    throw InputError(std::string(key) + " has the wrong type, or is out of range");
  return value;
}

template <class T>
void read(nb::handle fields, const char* key, T& target) {
  if constexpr (std::is_same_v<T, Values>)
    target = get<Eigen::MatrixXd>(fields, key);
  else
    target = get<T>(fields, key);
}

/// Runs the work with the GIL released, so that other Python threads can continue.
template <class Work>
auto without_gil(const Work& work) {
  const nb::gil_scoped_release released;
  return work();
}

/// A controller with a lock, because several Python threads may share it.
struct SharedController {
  Controller controller;
  std::recursive_mutex mutex{};

  template <class Work>
  auto use(const Work& work) {
    return without_gil([&] {
      const std::lock_guard lock(mutex);
      return work(controller);
    });
  }
};

/// Sets each option for which the dictionary has a value.
void read(nb::handle fields, const detail::Options& options);
nb::dict as_dict(const detail::Options& options);

/// Converts a tuple that holds a list of records and the shift to apply to their outputs.
std::vector<Record> records_of(const nb::tuple& data);
nb::tuple as_tuple(const Record& record);
/// Builds a plant from a built-in plant's name, or from the fields of a Python plant. The fields
/// must outlive the result.
Plant plant_of(nb::handle fields);

void bind_options(nb::module_& module);
void bind_qp(nb::module_& module);
void bind_controller(nb::module_& module);
void bind_data(nb::module_& module);
void bind_simulation(nb::module_& module);
void bind_studies(nb::module_& module);

}  // namespace deepcgs::python
