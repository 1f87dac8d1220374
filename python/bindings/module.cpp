#include "python/bindings/module.hpp"

#include <new>

#include "python/bindings/numpy.hpp"

NB_MODULE(_core, module) {
  // A solver that a daemon thread or a cache still holds at exit is no leak worth a warning.
  nanobind::set_leak_warnings(false);
  nanobind::register_exception_translator([](const std::exception_ptr& error, void* /*payload*/) {
    try {
      std::rethrow_exception(error);
    } catch (const std::bad_alloc&) {
      PyErr_SetString(PyExc_MemoryError,
                      "not enough memory for the solver's workspace: pass sparse matrices if "
                      "they are sparse, or use fewer threads");
    }
  });
  module.attr("VERSION") = PLIANT_VERSION;

  pliant::python::numpy::load();
  pliant::python::bind_solver(module);
  pliant::python::bind_contact(module);
#ifdef PLIANT_WITH_CUDA
  pliant::python::bind_device(module);
#endif
  pliant::python::bind_sqp(module);
  pliant::python::bind_layers(module);
}
