// NVIDIA's libraries are loaded on first use, so that nothing else depends on them.
#pragma once

namespace pliant::cuda {

/// A function of a shared library, such as "cublas" in major version 13. Throws std::runtime_error,
/// naming what is missing.
void* find_function(const char* library, int version, const char* name);

}  // namespace pliant::cuda
