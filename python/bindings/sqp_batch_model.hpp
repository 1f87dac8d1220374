#pragma once

#include <nanobind/nanobind.h>

#include <memory>

#include "pliant/sqp/stage.hpp"

namespace pliant::python {

/// The C++ face of a pliant.sqp._batch.Evaluator. It needs the GIL throughout.
std::shared_ptr<const sqp::Stage> wrap_evaluator(nanobind::handle evaluator);

}  // namespace pliant::python
