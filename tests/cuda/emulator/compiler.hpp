// Stands in for NVRTC. The host compiler builds a few kernels for fixed sizes ahead, from the same
// sources, and any other is refused as on a machine without it.
#pragma once

#include <functional>

#include "src/cuda/fixed/compiler.hpp"
#include "tests/cuda/emulator/emulator.hpp"

namespace emulator {

using Launch = std::function<cudaError_t(const cudaLaunchConfig_t&, const void* argument)>;

void add_kernel(const pliant::cuda::fixed::Recipe& recipe, const void* handle, Launch launch);

}  // namespace emulator
