#pragma once

#include <nanobind/nanobind.h>

#include <memory>
#include <span>
#include <vector>

#include "pliant/sqp/stage.hpp"

namespace pliant::python {

/// The entries of a vector, converted if need be. Raises, naming it with any index, if it is none.
std::vector<double> read_vector(nanobind::handle value, const char* name, Index index = -1);

/// A new NumPy array of this shape, to be filled in.
nanobind::object new_array(std::initializer_list<Index> shape, double*& entries);

/// A new NumPy array with these entries.
nanobind::object copy_to_numpy(std::span<const double> entries);

/// The C++ face of a pliant.sqp.Stage. It needs the GIL throughout. With a model, that gives
/// the sizes and functions, and the stage only the limits.
std::shared_ptr<const sqp::Stage> wrap_stage(nanobind::handle stage,
                                             std::shared_ptr<const sqp::Stage> model);

}  // namespace pliant::python
