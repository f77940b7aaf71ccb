#include <atomic>
#include <chrono>

#include "kernels/base/interrupt.hpp"
#include "python/bindings/bindings.hpp"
namespace deepcgs::python {
namespace {

std::atomic<unsigned long> main_thread{0};
/// The function that check_signals() calls to show the progress of a long call. The handle is
/// borrowed, so its owner must clear it before releasing the function.
nb::handle ticker;

/// Python handles signals on its main thread alone.
void check_signals() {
  static std::chrono::steady_clock::time_point next;
  if (PyThread_get_thread_ident() != main_thread) return;
  const auto now = std::chrono::steady_clock::now();
  if (now < next) return;
  next = now + std::chrono::milliseconds(50);
  const nb::gil_scoped_acquire held;
  if (PyErr_CheckSignals() != 0) throw nb::python_error();
  if (ticker.is_valid()) ticker();
}

void translate_system_error(const std::exception_ptr& thrown, void* /*payload*/) {
  try {
    std::rethrow_exception(thrown);
  } catch (const std::system_error& error) {
    PyErr_SetObject(PyExc_OSError, nb::make_tuple(error.code().value(), error.what()).ptr());
  }
}

}  // namespace

}  // namespace deepcgs::python

NB_MODULE(_core, module) {
  namespace nb = nanobind;
  namespace python = deepcgs::python;
  const nb::exception<deepcgs::InputError> input_error(module, "InputError", PyExc_ValueError);
  const nb::exception<deepcgs::BackendError> backend_error(module, "BackendError",
                                                           PyExc_RuntimeError);
  nb::register_exception_translator(python::translate_system_error);
  python::main_thread = nb::cast<unsigned long>(
      nb::module_::import_("threading").attr("main_thread")().attr("ident"));
  deepcgs::detail::set_interrupt_hook(python::check_signals);

  module.attr("version") = DEEPCGS_VERSION;
  module.def(
      "set_ticker",
      [](nb::handle function) { python::ticker = function.is_none() ? nb::handle() : function; },
      nb::arg().none());
  python::bind_options(module);
  python::bind_qp(module);
  python::bind_controller(module);
  python::bind_data(module);
  python::bind_simulation(module);
  python::bind_studies(module);
}
