// From the C API's structs to those of C++. Misuse throws std::invalid_argument.
#pragma once

#include "pliant/pliant.h"
#include "pliant/problem.hpp"
#include "pliant/settings.hpp"

namespace pliant::c {

/// What the checkpoint throws when the caller's function asks for an end.
struct Interrupted {};

/// The caller's struct as this release knows it, whichever release the caller was built for.
pliant_problem checked(const pliant_problem* problem);
pliant_result checked(const pliant_result* result);

Settings settings_of(const pliant_settings* settings);

/// `problem` comes from `checked`.
template <Scalar T>
Problem<T> problem_of(const pliant_problem& problem);

template <Scalar T>
WarmStart<T> warm_start_of(const pliant_warm_start* warm_start, const pliant_problem& problem);

}  // namespace pliant::c
