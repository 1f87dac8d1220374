#include "tests/cuda/emulator/compiler.hpp"

#include <map>

#include "tests/cuda/emulator/machine.hpp"

namespace emulator {
namespace {

struct Kernels {
  std::map<std::string, const void*> handles;
  std::map<const void*, Launch> launches;
};

Kernels& kernels() {
  static Kernels all;
  return all;
}

}  // namespace

void add_kernel(const pliant::cuda::fixed::Recipe& recipe, const void* handle, Launch launch) {
  kernels().handles[text_of(recipe)] = handle;
  kernels().launches[handle] = std::move(launch);
}

}  // namespace emulator

std::vector<const void*> pliant::cuda::fixed::kernels_for(std::span<const Recipe> recipes) {
  if (emulator::break_captures()) emulator::fault("a kernel is loaded during a capture");
  std::vector<const void*> found;
  for (const Recipe& recipe : recipes) {
    const auto& handles = emulator::kernels().handles;
    if (!handles.contains(text_of(recipe))) throw NoCompiler("no kernel for " + text_of(recipe));
    found.push_back(handles.at(text_of(recipe)));
  }
  return found;
}

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
cudaError_t cudaLaunchKernel(const void* kernel, dim3 grid, dim3 block, void** arguments,
                             size_t shared_bytes, cudaStream_t stream) {
  return emulator::kernels().launches.at(kernel)({grid, block, shared_bytes, stream, nullptr, 0},
                                                 *arguments);
}
