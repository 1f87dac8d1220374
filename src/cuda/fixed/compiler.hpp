// Turns recipes into kernels on the current device. The emulator has a stand-in.
#pragma once

#include <span>
#include <stdexcept>
#include <string>
#include <vector>

#include "src/cuda/fixed/recipe.hpp"

namespace pliant::cuda::fixed {

/// NVRTC is missing, or does not know the device.
struct NoCompiler : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// As C++. Equal texts mean equal kernels.
std::string text_of(const Recipe& recipe);

/// A handle for each recipe, valid until the process ends. What is in no cache takes seconds.
std::vector<const void*> kernels_for(std::span<const Recipe> recipes);

}  // namespace pliant::cuda::fixed
