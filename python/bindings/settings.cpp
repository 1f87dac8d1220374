#include "python/bindings/settings.hpp"

#include <nanobind/stl/optional.h>

#include "python/bindings/gil.hpp"

namespace nb = nanobind;

namespace pliant::python {

Settings read_settings(nb::handle settings) {
  const auto choice = [&](const char* name) { return nb::cast<int>(settings.attr("code")(name)); };
  return {.eps_abs = nb::cast<std::optional<double>>(settings.attr("eps_abs")),
          .eps_rel = nb::cast<std::optional<double>>(settings.attr("eps_rel")),
          .max_iterations = nb::cast<int>(settings.attr("max_iterations")),
          .threads = nb::cast<std::optional<int>>(settings.attr("threads")).value_or(0),
          .backend = static_cast<Backend>(choice("backend")),
          .instruction_set = static_cast<InstructionSet>(choice("instruction_set")),
          .cuda_path = static_cast<CudaPath>(choice("cuda_path")),
          .verbose = nb::cast<bool>(settings.attr("verbose")),
          .checkpoint = check_signals,
          .data_eps = nb::cast<std::optional<double>>(settings.attr("data_eps")),
          .time_limit = nb::cast<std::optional<double>>(settings.attr("time_limit"))};
}

}  // namespace pliant::python
