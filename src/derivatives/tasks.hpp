// From the arguments of vjp and jvp to what an executor receives. No value is read, since values
// may lie in device memory. Misuse throws std::invalid_argument, naming the argument.
#pragma once

#include "kernels/derivatives/task.hpp"
#include "pliant/settings.hpp"

namespace pliant {

/// The batch may be empty: the gradient of a shared input is then zero, and must still be written.
template <Scalar T>
AdjointTask<T> make_adjoint_task(const Problem<T>& problem, const Solution<T>& solution,
                                 const Cotangent<T>& cotangent, const Gradient<T>& gradient,
                                 const Settings& settings);

template <Scalar T>
TangentTask<T> make_tangent_task(const Problem<T>& problem, const Solution<T>& solution,
                                 const Problem<T>& direction, const Tangent<T>& tangent,
                                 const Settings& settings);

}  // namespace pliant
