// The operator of pliant.torch and pliant.jax. It sees addresses, not tensors, so it depends on
// neither framework's binary interface.
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <bit>
#include <cstdint>
#include <cstdio>
#include <stdexcept>

#include "python/bindings/gil.hpp"
#include "python/bindings/module.hpp"
#include "python/bindings/settings.hpp"
#include "python/layers/call.hpp"
#include "python/layers/on_device.hpp"
#ifdef PLIANT_XLA
#include "python/layers/xla.hpp"
#endif

namespace nb = nanobind;
using namespace nb::literals;

// It comes from the caller's thread, from one of XLA's, or from the one that watches a GPU.
void pliant::layers::warn(const std::string& message) {
  if (Py_IsInitialized() == 0) {
    std::fprintf(stderr, "%s\n", message.c_str());
    return;
  }
  const nb::gil_scoped_acquire gil;
  try {
    nb::module_::import_("pliant._layers").attr("warn_of_failures")(message);
  } catch (const nb::python_error&) {
    // A filter has made it an error. Only a caller in Python can take that as it is.
    if (PyEval_GetFrame() != nullptr) throw;
    throw std::runtime_error(message);
  }
}

namespace pliant::python {
namespace {

/// The name, shape and strides of each array.
using Layouts = std::vector<std::tuple<std::string, std::vector<Index>, std::vector<Index>>>;

/// A call that lacks only the addresses of its arrays. Any number of threads may run it.
class Layer {
 public:
  Layer(const std::string& operation, const Layouts& layouts, bool single_precision,
        nb::handle settings, int on_failure)
      : call_{.operation = operation,
              .single_precision = single_precision,
              .settings = read_settings(settings),
              .on_failure = static_cast<layers::OnFailure>(on_failure)} {
    for (const auto& [name, shape, strides] : layouts) {
      call_.arrays.emplace(name, layers::Array{call_.arrays.size(), shape, strides});
    }
  }

  /// `addresses` are in the order of the layouts. `gpu` is a device and a stream.
  void run(const std::vector<std::uintptr_t>& addresses,
           std::optional<std::pair<int, std::uintptr_t>> gpu) const {
    layers::Memory memory;
    memory.addresses.reserve(addresses.size());
    for (const auto address : addresses) memory.addresses.push_back(std::bit_cast<void*>(address));
    if (gpu) memory.gpu = {gpu->first, std::bit_cast<cuda::Stream>(gpu->second)};
    without_gil([&] { layers::run(call_, memory); });
    if (call_.operation == "solve" && !gpu && layers::has_triangular_objective(call_, memory)) {
      nb::module_::import_("pliant._inputs").attr("warn_triangular")();
    }
  }

 private:
  layers::Call call_;
};

/// By target and platform. There are none if jaxlib's headers were missing from the build.
nb::dict xla_handlers() {
  nb::dict handlers;
#ifdef PLIANT_XLA
  handlers[nb::make_tuple("pliant", "cpu")] =
      nb::capsule(reinterpret_cast<void*>(&layers::handle_on_cpu));
  handlers[nb::make_tuple("pliant", "CUDA")] =
      nb::capsule(reinterpret_cast<void*>(&layers::handle_on_cuda));
  handlers[nb::make_tuple("pliant_in_graph", "CUDA")] =
      nb::capsule(reinterpret_cast<void*>(&layers::handle_in_cuda_graph));
#endif
  return handlers;
}

}  // namespace

void bind_layers(nb::module_& module) {
  nb::class_<Layer>(module, "Layer")
      .def(nb::init<const std::string&, const Layouts&, bool, nb::handle, int>())
      .def("run", &Layer::run, "addresses"_a, "gpu"_a.none());
  module.def("xla_handlers", &xla_handlers);
#ifdef PLIANT_WITH_CUDA
  nb::module_::import_("atexit").attr("register")(nb::cpp_function(&layers::report_arrived));
#endif
}

}  // namespace pliant::python
