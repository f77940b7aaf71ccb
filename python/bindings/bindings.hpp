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

/// Runs the work while other Python threads go on.
template <class Work>
auto without_gil(const Work& work) {
  const nb::gil_scoped_release released;
  return work();
}

/// Python threads may share a controller, so they take turns.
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

/// Sets those of the options that the dictionary holds.
void read(nb::handle fields, const detail::Options& options);
nb::dict as_dict(const detail::Options& options);

/// Takes a list of records, and the shift to apply to their outputs.
std::vector<Record> records_of(const nb::tuple& data);
nb::tuple as_tuple(const Record& record);
/// A built-in plant's name, or the fields of a Python one, which must outlive the result.
Plant plant_of(nb::handle fields);

void bind_options(nb::module_& module);
void bind_qp(nb::module_& module);
void bind_controller(nb::module_& module);
void bind_data(nb::module_& module);
void bind_simulation(nb::module_& module);
void bind_studies(nb::module_& module);

}  // namespace deepcgs::python
