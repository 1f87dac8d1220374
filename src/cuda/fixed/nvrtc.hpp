// NVIDIA's compiler for run time. It needs no device.
#pragma once

#include <string>

#include "src/cuda/fixed/compiler.hpp"

namespace pliant::cuda::fixed {

inline constexpr const char* kKernelName = "pliant_pass";

/// A cubin for an architecture such as 89, from the cache if it is there. `report` gets what ptxas
/// says, if it runs.
std::string machine_code(const Recipe& recipe, int architecture, std::string* report = nullptr);

}  // namespace pliant::cuda::fixed
