// The operator of pliant.torch and pliant.jax. It sees addresses, not tensors, so it depends on
// neither framework's binary interface.
#include <nanobind/stl/map.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <bit>
#include <cstdint>

#include "python/bindings/gil.hpp"
#include "python/bindings/module.hpp"
#include "python/bindings/settings.hpp"
#include "python/layers/call.hpp"
#ifdef PLIANT_XLA
#include "python/layers/xla.hpp"
#endif

namespace nb = nanobind;
using namespace nb::literals;

namespace pliant::python {
namespace {

/// The address, shape and strides of each array.
using Memory =
    std::map<std::string, std::tuple<std::uintptr_t, std::vector<Index>, std::vector<Index>>>;

void run_layer(const std::string& operation, const Memory& memory, bool single_precision,
               nb::handle settings, std::optional<std::pair<int, std::uintptr_t>> gpu) {
  layers::Call call{.operation = operation,
                    .single_precision = single_precision,
                    .settings = read_settings(settings)};
  if (gpu) call.gpu = {gpu->first, std::bit_cast<cuda::Stream>(gpu->second)};
  for (const auto& [name, array] : memory) {
    const auto& [address, shape, strides] = array;
    call.arrays[name] = {std::bit_cast<void*>(address), shape, strides};
  }
  without_gil([&] { layers::run(call); });
  if (operation == "solve" && !gpu && layers::has_triangular_objective(call)) {
    nb::module_::import_("pliant._inputs").attr("warn_triangular")();
  }
}

/// By platform. There are none if jaxlib's headers were missing from the build.
nb::dict xla_handlers() {
  nb::dict handlers;
#ifdef PLIANT_XLA
  handlers["cpu"] = nb::capsule(reinterpret_cast<void*>(&layers::handle_on_cpu));
  handlers["CUDA"] = nb::capsule(reinterpret_cast<void*>(&layers::handle_on_cuda));
#endif
  return handlers;
}

}  // namespace

void bind_layers(nb::module_& module) {
  module.def("run_layer", &run_layer, "operation"_a, "memory"_a, "single_precision"_a, "settings"_a,
             "gpu"_a.none());
  module.def("xla_handlers", &xla_handlers);
}

}  // namespace pliant::python
