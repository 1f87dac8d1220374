// Whether the caller's arrays lie where a kernel can use them. A kernel that reads a host pointer
// ruins the context for the whole process, so this is checked before every launch.
#pragma once

#include "kernels/core/task.hpp"
#include "kernels/derivatives/task.hpp"

namespace pliant::cuda {

/// Throws std::invalid_argument, naming the array, unless `data` is null or `device` can reach it.
void check_reachable(const char* name, const void* data, int device);

/// Checks that `device` reaches every array, and that the solve overwrites no input. A warm start
/// may be the result's own x, y, z or z_box.
template <Scalar T>
void check_arrays(const Task<T>& task, int device);

/// Checks that `device` reaches every array.
template <Scalar T>
void check_arrays(const AdjointTask<T>& task, int device);
template <Scalar T>
void check_arrays(const TangentTask<T>& task, int device);

}  // namespace pliant::cuda
