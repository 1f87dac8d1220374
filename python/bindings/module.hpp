// The parts of pliant._core. Each is defined in the file of its name.
#pragma once

#include <nanobind/nanobind.h>

namespace pliant::python {

void bind_contact(nanobind::module_& module);
void bind_device(nanobind::module_& module);  ///< Only in a build with CUDA.
void bind_layers(nanobind::module_& module);
void bind_solver(nanobind::module_& module);
void bind_sqp(nanobind::module_& module);

}  // namespace pliant::python
