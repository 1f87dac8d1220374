#pragma once

#include <nanobind/nanobind.h>

#include "pliant/settings.hpp"

namespace pliant::python {

/// The C++ form of a pliant.Settings, with a checkpoint that lets Ctrl-C end a solve.
Settings read_settings(nanobind::handle settings);

}  // namespace pliant::python
